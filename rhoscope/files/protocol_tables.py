"""Tables of the protocols that have their own columns: HOM polarimetry and the frequency comb."""

import re
from dataclasses import replace

import numpy as np

from rhoscope.core.arrays import Array
from rhoscope.core.comb_operators import comb_measurement
from rhoscope.core.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.hom_settings import HomSetting, hom_dataset
from rhoscope.core.merging import pooled
from rhoscope.files import assembly
from rhoscope.files.headers import Table


def is_hom_table(table: Table) -> bool:
    cells = table.roles["setting"][0].cells if "setting" in table else []
    return any(re.match(r"s[123]$|s[123]@|loss", cell.lower()) for cell in cells)


def _hom_setting(cell: str) -> HomSetting:
    label = re.sub(r"^i$|:[a-z]$", lambda match: match[0].upper(), cell.lower().replace(" ", ""))
    return HomSetting.parse(label)


def read_hom_table(table: Table) -> Dataset:
    """Coincidences with their number of pairs, or with the singles that imply it."""
    column, optics = table.column("setting"), table.options.optics
    parsed = column.parsed(_hom_setting)
    nothing = np.full(len(table.rows), np.nan)
    hits, pairs = (
        table.values(r, counts=True, blank=np.nan) if r in table else nothing
        for r in ("counts", "shots")
    )
    if table.options.shots is not None:
        pairs = np.nan_to_num(pairs, nan=table.options.shots)
    singles = [table.values(c, counts=True, blank=np.nan) for c in table.roles.get("singles", [])]
    first, second = singles if len(singles) == 2 else (nothing, nothing)
    # A pair that bunches gives one click, and one that splits gives two: the singles count pairs.
    eta = optics.efficiency
    implied = (first + second - hits) / (eta * (2 - eta))
    labels, counts, notes = [], [], []
    for row, setting in enumerate(parsed[code] for code in column.codes):
        label, hit, total = setting.label, hits[row], pairs[row]
        if setting.lossy and np.isnan(hit + total) and setting.reference is None:
            label, hit, total = label.replace("loss", "ratio"), first[row], first[row] + second[row]
        elif np.isnan(total) and not setting.lossy:
            total = np.rint(implied[row])
            notes.append(
                f"Pairs were counted from the singles, at a detector efficiency of {eta:g}."
            )
        if not hit <= total:
            raise RhoscopeError(
                f"row {table.rows[row]}: give the counts with a number of pairs that is no "
                "smaller, or with both detectors' singles."
            )
        labels.append(label)
        counts.append([total - hit, hit])
    if not assembly.whole(np.array(counts)):
        raise RhoscopeError("HOM needs whole counts, not rates. Multiply by the integration time.")
    notes += assembly.repeat_notes(np.unique(labels, return_inverse=True)[1])
    return pooled(
        replace(hom_dataset(labels, np.array(counts, np.int64), optics), notes=tuple(notes))
    )


def _bins(table: Table, role: str, dim: int) -> Array:
    if role not in table:
        raise RhoscopeError(
            f"it has no {role} column. Start from the template of `plan comb --out`."
        )
    values = table.values(role)
    bad = ~np.isin(values, np.arange(1, dim + 1))
    if bad.any():
        column = table.column(role)
        raise column.error(column.codes[bad.argmax()], f"there is no such bin. Give 1 to {dim}.")
    return values.astype(int) - 1


def read_comb_table(table: Table) -> Dataset:
    """A row holds a setting's index and phases, a signal bin, and one or all idler bins."""
    thetas, phis, grid = (table.roles.get(role, []) for role in ("theta", "phi", "grid"))
    dim = len(thetas)
    if not 2 <= dim == len(phis) <= 32 or not (len(grid) == dim or "counts" in table):
        raise RhoscopeError(
            "a comb table needs theta_m, phi_m and idler_m for each of 2 to 32 bins. "
            "Start from the template of `plan comb --out`."
        )
    knobs = [table.values("index"), *(table.values(c, signed=True) for c in thetas + phis)]
    _, first, chosen = np.unique(
        np.column_stack(knobs), axis=0, return_index=True, return_inverse=True
    )
    designs = np.column_stack(knobs)[np.sort(first)]
    chosen, signal = np.argsort(np.argsort(first))[chosen.ravel()], _bins(table, "signal_bin", dim)
    if "counts" in table:
        rows, idler, values = (
            np.arange(len(chosen)),
            _bins(table, "idler_bin", dim),
            table.values("counts", counts=True),
        )
    else:
        values = np.column_stack([table.values(column, counts=True) for column in grid]).ravel()
        rows, idler = np.divmod(np.arange(len(values)), dim)
    exposure = np.ones(len(chosen))
    for role in ("time", "intensity"):
        exposure = exposure * (table.values(role) if role in table else 1)
    places, shape = (chosen[rows], signal[rows] * dim + idler), (len(designs), dim**2)
    counts, weights = (assembly.summed(*places, v, shape) for v in (values, exposure[rows]))
    assembly.require_exposure(counts, weights)
    background = None
    if "accidentals" in table:
        background = assembly.summed(*places, table.values("accidentals")[rows], shape)
    relative = None if np.ptp(weights) == 0 else weights / weights.max()
    return Dataset(
        comb_measurement(designs[:, 0], designs[:, 1 : dim + 1], designs[:, dim + 1 :], relative),
        counts,
        "poisson",
        background=background,
        rates=not assembly.whole(values),
        source={"protocol": "comb"},
        notes=assembly.repeat_notes(places[0] * dim**2 + places[1]),
    )
