"""The other conventions and columns with which a file might have been meant to be read."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from rhoscope.core.data.dataset import Dataset
from rhoscope.files.options import Reading
from rhoscope.files.tables.accounting import column_flag, column_keyword, untried_roles
from rhoscope.files.tables.table import Table

_OPPOSITE = {"right": "left", "half-first": "quarter-first", "+i": "-i", "H": "V"}
_OPPOSITE |= {second: first for first, second in _OPPOSITE.items()}


class Change(NamedTuple):
    """Other values for some options. The last two fields are those of `OtherReading`.

    `flags` spells them for the command line, and `keywords` for `load`.
    """

    flags: str
    keywords: str
    values: dict[str, Any]
    may_change_fit: bool
    is_convention: bool = True

    @property
    def text(self) -> str:
        """Both spellings, for a hint."""
        return f"{self.flags} (in Python, {self.keywords})"


def _convention(values: dict[str, str], *, may_change_fit: bool) -> Change:
    flags = " ".join(f"--{name.replace('_', '-')}={value}" for name, value in values.items())
    keywords = ", ".join(f'{name}="{value}"' for name, value in values.items())
    return Change(flags, keywords, values, may_change_fit)


def changes(data: Dataset, options: Reading, taken: set[str], part: Any) -> Iterator[Change]:
    """The simplest first. `taken` are the options of the reader, which read `part`."""
    if "label_order" in taken and len(data.measurement.sites) > 1:
        yield from _orders(data, options)
    optics = {}
    if "right_circular" in taken and "right_circular" in data.source:
        optics["right_circular"] = _OPPOSITE[options.right_circular]
    if "plates" in taken and data.apparatus == "waveplates":
        optics |= {"port": _OPPOSITE.get(options.port, "H"), "plates": _OPPOSITE[options.plates]}
    for size in range(1, len(optics) + 1):
        for names in itertools.combinations(optics, size):
            values = {name: optics[name] for name in names}
            yield _convention(values, may_change_fit=names == ("plates",))
    for role, name in untried_roles(part) if isinstance(part, Table) else ():
        columns = {**options.columns, role: name}
        flags, keywords = column_flag(role, name), column_keyword(columns)
        yield Change(flags, keywords, {"columns": columns}, True, is_convention=False)


def _orders(data: Dataset, options: Reading) -> Iterator[Change]:
    bits, labels = _OPPOSITE[options.bit_order], _OPPOSITE[options.label_side]
    both = {"bit_order": bits} | ({} if options.label_order is None else {"label_order": labels})
    yield _convention(both, may_change_fit=False)
    if data.measurement.outcomes > 1:
        yield _convention({"label_order": labels}, may_change_fit=True)
        yield _convention(
            {"bit_order": bits, "label_order": options.label_side}, may_change_fit=True
        )
