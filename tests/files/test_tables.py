import json

import numpy as np
import openpyxl
import pytest
from helpers import chance, lines, pauli_counts, random_rho, words
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli

import rhoscope as rs
from rhoscope.files import text
from rhoscope.files.tables import sheet

RHO = random_rho(2, 1)
COUNTS = pauli_counts(RHO, 3000)
ROWS = [(s, o, n) for s, row in COUNTS.items() for o, n in row.items()]
TABLE = np.array([n for *_, n in ROWS]).reshape(9, 4)


CLEAN = lines("setting,outcome,counts", ROWS)
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": ("Messung f\u00fcr 20 \u00b0C\n" + CLEAN).encode("cp1252"),
    "decimal commas": lines("Basis;Outcome;Counts", [(s, o, f"{n},0") for s, o, n in ROWS], ";"),
    "title and comments": 'Run 7, "Tuesday"\n\n' + CLEAN.replace("YX", '# a "note\n,,\n\nYX', 1),
    "dropped zeros": lines("setting,outcome,counts", [(s, int(o), n) for s, o, n in ROWS]),
    "indices": lines("setting,outcome,counts", [(s, int(o, 2), n) for s, o, n in ROWS]),
    "extra columns": lines(
        "COUNT,note,Bitstring,Pauli", [(n, "x", f"'{o}", s.lower()) for s, o, n in ROWS]
    ),
    "thousands": lines("setting,outcome,counts", [(s, o, f'"{n:,}"') for s, o, n in ROWS]),
    "wide": lines("setting,0,1,10,11", [(s, *row.values()) for s, row in COUNTS.items()]),
    "by qubit": lines("q0,q1,outcome,counts", [(s[1], s[0], o, n) for s, o, n in ROWS]),
    "spaces": lines("setting  outcome counts", ROWS, "   "),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    data = read(FORMS[form])
    assert data.measurement.labels == tuple(COUNTS)
    assert (data.table == TABLE).all()
    assert not data.rates


def test_workbook_named_columns_and_bit_order(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ("Title",),
        (),
        ("setting", "outcome", "C4"),
        *((s, int(o), n) for s, o, n in ROWS),
    ]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert (rs.load(tmp_path / "a.xlsx", columns={"counts": "c4"}).table == TABLE).all()
    flipped = TABLE.reshape(3, 3, 2, 2).transpose(1, 0, 3, 2).reshape(9, 4)
    assert np.allclose(rs.fit(rs.load(flipped, bit_order="left")).rho, rs.fit(rs.load(TABLE)).rho)
    mirrored = lines("setting,outcome,counts", [(s[::-1], o[::-1], n) for s, o, n in ROWS])
    assert (read(mirrored, bit_order="left").table == TABLE).all()


def test_dict_array_csv_and_json_agree_with_zeros_given_or_not(read):
    counts = pauli_counts(np.diag([0.5, 0, 0, 0.5]), 100)
    full = {s: {o: row.get(o, 0) for o in words("01", 2)} for s, row in counts.items()}
    sources = [counts, full, np.array([list(row.values()) for row in full.values()])]
    sources.append({s: {hex(int(o, 2)): n for o, n in row.items()} for s, row in counts.items()})
    sources.append({s: {" ".join(o): n for o, n in row.items()} for s, row in counts.items()})
    datasets = [*map(rs.load, sources), read(json.dumps(counts), "a.json")]
    datasets.append(
        read(lines("setting,outcome,counts", [(s, *x) for s in counts for x in counts[s].items()]))
    )
    assert "01" not in counts["ZZ"]
    assert all(np.array_equal(rs.fit(data).rho, rs.fit(datasets[0]).rho) for data in datasets)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("setting,outcome,counts\nZ,0,5\nZ,1,-3\n", r"row 3, column 'counts'.*negative"),
        ("setting,outcome,counts\n\nZ,0,\n", r"row 3, column 'counts'.*missing"),
        ("setting,outcome,counts\nZ,0,nan\n", r"row 2, column 'counts'.*not a number"),
        ("setting,outcome,counts\nZQ,00,1\n", r"row 2, column 'setting'"),
        ("setting,outcome,counts\nZZ,00,1\nZ,0,1\n", r"row 3.*1 letters"),
        ("setting,outcome,counts\nZZ,000,1\n", r"row 2, column 'outcome'"),
        ("setting,outcome,counts\nZ,0,1,234\n", "4 cells"),
        ("projection;counts\nH;1.234\nV;12\n", "thousands or a decimal"),
        ("projection,counts,coincidences\nH,1,2\n", "could both be"),
        ("setting,counts\nXX,5\n", "no outcomes"),
        ("setting,outcome,counts\n", "no rows"),
        ("a,b\n1,2\n", "no header"),
        ("counts,projection\n#DIV/0!,H\n3,V\n", "row 2, column 'counts'"),
        ("1x,0x,5x,1x,0x\n1,0,5,0,1\n", "row 1, column 1"),
        ("", "empty"),
        ("[" * 100 + "]" * 100, "nests deeper"),
    ],
)
def test_bad_files_name_the_cause_and_the_place(read, content, message):
    with pytest.raises(rs.RhoscopeError, match=rf"data\.csv: .*{message}"):
        read(content)


def test_limits_and_pickles(read, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([{}], object), allow_pickle=True)
    with pytest.raises(rs.RhoscopeError, match="not an array of numbers"):
        rs.load(tmp_path / "a.npy")
    for module, name in ((sheet, "MOST_ROWS"), (text, "MOST_BYTES")):
        monkeypatch.setattr(module, name, 10)
        with pytest.raises(rs.RhoscopeError, match="limit"):
            read(CLEAN)


def test_repeated_rows_add_up_with_a_notice(read):
    with pytest.warns(rs.Notice, match="1 repeated row"):
        assert read(CLEAN + "XX,00,5\n").table[0, 0] == TABLE[0, 0] + 5


PROJECTIONS = [(x, round(1e8 * chance(RHO, x))) for x in words("HVDARL", 2)]


@given(st.permutations(PROJECTIONS), st.booleans())
def test_row_order_changes_nothing_and_the_r_convention_conjugates(read, rows, split):
    content = (
        lines("photon 1,photon 2,counts", [(*x, n) for x, n in rows])
        if split
        else lines("projection,counts", rows)
    )
    assert np.allclose(rs.fit(read(content)).rho, RHO, atol=1e-5)
    assert np.allclose(rs.fit(read(content, right_circular="-i")).rho, RHO.conj(), atol=1e-5)


def test_arbitrary_wave_plate_angles(read):
    def jones(phase, degrees):
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array(
            [
                [c * c + phase * s * s, (1 - phase) * c * s],
                [(1 - phase) * c * s, s * s + phase * c * c],
            ]
        )

    for plates in ("half-first", "quarter-first"):
        rows = []
        for h1, q1, h2, q2 in np.random.default_rng(0).uniform(-90, 90, (30, 4)).round(2):
            pairs = [[jones(-1j, q), jones(-1, h)] for h, q in ((h1, q1), (h2, q2))]
            bra = np.kron(
                *(np.matmul(*(p if plates == "half-first" else p[::-1]))[0] for p in pairs)
            )
            rows.append((h1, q1, h2, q2, round(1e8 * (bra @ RHO @ bra.conj()).real)))
        data = read(lines("HWP A (deg),QWP A,HWP B,QWP B,Coincidences", rows), plates=plates)
        assert np.allclose(rs.fit(data).rho, RHO, atol=1e-4)


def test_rates_and_probabilities_need_their_time_or_shots(read):
    rates = lines("projection,rate", [(x, f"{n / 1e6:.5f}") for x, n in PROJECTIONS])
    with pytest.warns(rs.Notice, match="No error bars"):
        estimate = rs.fit(read(rates))
    assert np.allclose(estimate.rho, RHO, atol=1e-4)
    assert np.isnan(estimate.purity().low)
    assert read(rates, time=10).shots == 9000
    probabilities = lines("setting,outcome,probability", [(s, o, n / 3000) for s, o, n in ROWS])
    assert read(probabilities).rates
    assert np.allclose(read(probabilities, shots=3000).table, TABLE)


def test_expectation_values(read):
    values = {w: np.trace(RHO @ Pauli(w).to_matrix()).real for w in words("IXYZ", 2)}
    estimate = rs.fit(
        read(lines("pauli,expectation,shots", [(*x, 1000) for x in values.items()])),
        seed=1,
        resamples=1000,
    )
    assert np.allclose(estimate.rho, RHO, atol=1e-4)
    interval = estimate.interval(lambda rho: np.trace(rho @ Pauli("XZ").to_matrix()).real)
    assert interval.high - interval.low == pytest.approx(
        3.92 * np.sqrt((1 - values["XZ"] ** 2) / 1000), rel=0.25
    )
    assert np.allclose(rs.fit(rs.load(values), "linear").rho, RHO)


@pytest.mark.parametrize("outcomes", [False, True])
def test_corrections_enter_the_likelihood_and_check_misses_them(read, outcomes):
    rng, rows, rho = np.random.default_rng(1), [], 0.9 * random_rho(2, 2, 1) + np.eye(4) / 40
    for setting in words("XYZ", 2):
        time, pump = rng.integers(5, 20), rng.uniform(0.8, 1.2)
        for outcome, efficiency in zip(words("01", 2), (1, 0.8, 0.7, 0.56), strict=True):
            projection = "".join(
                {"X": "DA", "Y": "RL", "Z": "HV"}[s][int(o)]
                for s, o in zip(setting, outcome, strict=True)
            )
            singles = rng.integers(200_000, 400_000, 2) * time
            mean = (
                2e4 * time * pump * efficiency * chance(rho, projection)
                + singles.prod() * 5e-9 / time
            )
            label = f"{setting},{outcome}" if outcomes else projection
            rows.append((label, rng.poisson(mean), time * 1000, pump, efficiency, *singles))
    start = "setting,outcome" if outcomes else "projection"
    data = read(
        lines(f"{start},counts,Time (ms),pump,efficiency,singles1,singles2", rows), window=5
    )
    assert data.shots == sum(row[1] for row in rows)
    assert np.abs(rs.fit(data).rho - rho).max() < 0.004
    assert not rs.check(data, seed=1).systematic_error
    assert rs.check(
        read(lines(f"{start},counts", [row[:2] for row in rows])), seed=1
    ).systematic_error


def test_crosstalk_and_efficiency_options(read):
    local = np.array([[[0.9, 0.05], [0.1, 0.95]], [[0.97, 0.2], [0.03, 0.8]]])
    exact = (
        np.array([list(row.values()) for row in pauli_counts(RHO, 10**9).values()])
        @ np.kron(*local).T
    )
    for efficiency in (None, [1, 0.5, 0.8, 0.4]):
        table = np.rint(exact * (efficiency or 1)).astype(int)
        content = lines(
            "setting,00,01,10,11", [(s, *row) for s, row in zip(COUNTS, table, strict=True)]
        )
        assert np.allclose(
            rs.fit(read(content, crosstalk=local, efficiency=efficiency)).rho, RHO, atol=2e-4
        )


def test_a_calibration_file_goes_with_any_saved_counts(read, tmp_path):
    (tmp_path / "cal.csv").write_text(
        "prepared,outcome,counts\n0,0,9000\n0,1,1000\n11,11,8000\n11,1,2000\n"
    )
    readout = np.kron([[1, 0.2], [0, 0.8]], [[0.9, 0], [0.1, 1]])
    exact = np.array([list(row.values()) for row in pauli_counts(RHO, 10**9).values()]) @ readout.T
    assert np.allclose(
        rs.fit(rs.load(np.rint(exact), calibration=tmp_path / "cal.csv")).rho, RHO, atol=2e-4
    )


def test_a_sampler_result_live_and_as_json(read):
    from qiskit.primitives import StatevectorSampler
    from qiskit_ibm_runtime import RuntimeEncoder

    result = (
        StatevectorSampler(seed=np.random.default_rng(1))
        .run(rs.build_circuits("pauli", "random:2")[::-1])
        .result()
    )
    saved = read(json.dumps(result, cls=RuntimeEncoder), "result.json")
    assert (saved.table == rs.load(result).table).all()
    assert rs.fit(saved).fidelity("random:2").value > 0.98
