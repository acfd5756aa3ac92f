"""Tables as laboratories write them. Each holds one random complex state, in exact counts."""

import warnings

import numpy as np
import openpyxl
import pytest
from helpers import chance, lines, pauli_counts, random_rho, words
from hypothesis import given, settings
from hypothesis import strategies as st

import rhoscope as rs

RHO = random_rho(2, 5)
ROWS = [(label, round(1e8 * chance(RHO, label))) for label in words("HVDARL", 2)]
PAULI = pauli_counts(RHO, 10**8)
LONG = [(s, o, n) for s, row in PAULI.items() for o, n in row.items()]
WIDE = [(s, *row.values()) for s, row in PAULI.items()]
FACTORS = np.random.default_rng(0).integers(1, 5, len(ROWS)).tolist()
SCALED = [(label, n * k, k) for (label, n), k in zip(ROWS, FACTORS, strict=True)]
MATRIX = [(a, *(dict(ROWS)[a + b] for b in "HVDARL")) for a in "HVDARL"]


def is_the_state(data):
    return np.allclose(rs.fit(data, resamples=0).rho, RHO, atol=2e-4)


def renamed(old, new):
    return [(label.translate(str.maketrans(old, new)), n) for label, n in ROWS]


LAYOUTS = {
    **{
        name: lines(f"projection,counts,{name}", SCALED)
        for name in ("Int. time (s)", "t (ms)", "Acq time", "Counting time", "dwell")
    },
    **{
        name: lines(
            f"projection,counts,{name}",
            [(w, n + k * 10**6, k * 10**6) for (w, n), k in zip(ROWS, FACTORS, strict=True)],
        )
        for name in ("Accidental coincidences", "acc", "dark counts")
    },
    "accidentals in kHz": lines(
        "projection,counts,time,acc (kHz)", [(w, n + 4 * 10**6, 2, 2000) for w, n in ROWS]
    ),
    "decibels": lines(
        "projection,counts,Power (dBm)", [(w, n, 10 * np.log10(k / 2)) for w, n, k in SCALED]
    ),
    "a unit row": lines("projection,counts,time", [("", "", "ms"), *SCALED]),
    "a unit twice": lines("projection,counts,time (s)", [("-", "-", "s"), *SCALED]),
    "a row of dashes": lines("projection,counts", [("-", "-"), *ROWS]),
    "a code fence": f"```\n{lines('projection,counts', ROWS)}```\n",
    "a matrix in small letters": lines(",h,v,d,a,r,l", MATRIX),
    "a clock beside a duration": lines(
        "time,projection,counts,dwell", [(i, *r) for i, r in enumerate(SCALED)]
    ),
    "times of day": lines(
        "time,projection,counts", [(f"12:{i:02}", *r) for i, r in enumerate(ROWS)]
    ),
    "a matrix": lines(",H,V,D,A,R,L", MATRIX),
    "a matrix with totals": lines(
        "1 / 2,H,V,D,A,R,L,Total", [*((*r, sum(r[1:])) for r in MATRIX), ("Total", *[9] * 7)]
    ),
    "projections across": lines(",".join(w for w, _ in ROWS), [[n for _, n in ROWS]]),
    "P and M": lines("projection,counts", renamed("DA", "PM")),
    "signs": lines("projection,counts", renamed("DA", "+-")),
    "signs by photon": lines("photon1,photon2,counts", [(*w, n) for w, n in renamed("DA", "+-")]),
    "hyphens": lines("projection,counts", [("-".join(w), n) for w, n in ROWS]),
    "ports": lines("setting,VV,VH,HV,HH", [(s, *row[::-1]) for s, *row in WIDE]),
    "signed ports": lines("basis,N++,N+-,N-+,N--", WIDE),
    "blocks": lines(",,counts", [(w[0] * (w[1] == "H"), w[1], n) for w, n in ROWS]),
    "merged": lines("setting,outcome,counts", [(s * (o == "00"), o, n) for s, o, n in LONG]),
    "a total": lines("projection,counts", [*ROWS, ("Sum:", 5)]),
    "error bars": lines("projection,counts", [(w, f"{n} \u00b1 {n**0.5:.0f}") for w, n in ROWS]),
    "repeats": lines("projection,run1,run2", [(w, n, 3 * n) for w, n in ROWS]),
    "a note like a comment": lines(
        "note,projection,counts", [("#2 redo" * (w == "DR"), w, n) for w, n in ROWS]
    ),
    "an unknown name": lines("Analysers,Counts AB", ROWS),
    "a column C": lines("photon1,photon2,C,counts", [(*w, 7, n) for w, n in ROWS]),
    "a wider register": lines(
        "setting,outcome,counts", [(s, f"0{o[0]}00{o[1]}", n) for s, o, n in LONG]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_state_from_all_its_settings(read, layout):
    data = read(LAYOUTS[layout])
    assert is_the_state(data)
    assert data.settings == (36 if data.model == "poisson" else 9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("projection,counts,counts2\nH,1,2", "'counts' and 'counts2'.*counts=counts,counts2"),
        ("projection,counts1,counts2\nH,1,2", "'counts1' and 'counts2'"),
        ("projection,Counts,Counts AB\nH,9,2", "'Counts' and 'Counts AB'"),
        ("time,projection,counts\n5,H,1\n9,V,1\n14,D,1\n20,R,1", "clock.*ignore=time.*time=time"),
        ("projection,counts,time (fortnights)\nH,1,2", "unknown unit"),
        ("projection,counts,time (s)\n,,ms\nH,1,2", "second unit"),
        ("projection,counts (x1000)\nH,1", "unit that is not read"),
        ("projection,counts,efficiency (dB)\nH,1,3", "unit that is not read"),
        ("hwp,qwp,counts\n0,0,5\n0.3927,0.7854,4", "radians"),
        ("projection,counts\nD,1\nP,2", "both mean D"),
        ("projection,counts,acc (Hz)\nH,1,2", "--time"),
        ("projection,counts,time\nH,1,2\nV,1,\nD,1,3\nR,1,1", "row 3, column 'time'.*missing"),
        ("projection,counts\nH,1\n,2", "row 3"),
        ("input,basis,0,1\nH,X,5,5\nlast,Z,9,0", "'last' is not an input"),
        ("%PDF-1.7 counts", "PDF"),
        ("OPENQASM 2.0;\nqreg q[2];", "circuit"),
        (b"\x80\x04\x95\x00", "pickle"),
        ('{"rho": {"real": [[1]]}}', "density matrix"),
    ],
)
def test_what_is_unclear_is_a_question(read, content, message):
    with pytest.raises(rs.RhoscopeError, match=message):
        read(content)


def test_a_row_that_is_commented_out_is_left_out_with_a_notice(read):
    with pytest.warns(rs.Notice, match="left out as comments: 2"):
        assert is_the_state(read(lines("projection,counts", [("#HV", 10**9), *ROWS])))


def test_a_fit_says_what_each_column_was(command, tmp_path):
    rows = [(*row, "ok", 20 + i % 3) for i, row in enumerate(SCALED)]
    (tmp_path / "a.csv").write_text(lines("projection,CC,Time (ms),note,T (K)", rows))
    result = command("fit a.csv --no-check --resamples 0")
    used = {"projection": "projection", "CC": "counts", "Time (ms)": "time"}
    assert result["columns"] == {"used": used, "ignored": ["note", "T (K)"]}
    assert [
        note for note in result["notes"] if "--column 'time=T (K)'" in note or "=T (K)'" in note
    ]
    assert "time in ms: Time (ms)" in command("fit a.csv --no-check --resamples 0", status=0)
    assert not command("fit a.csv --no-check --resamples 0 --column", "ignore=T (K)")["notes"]


def jones(phase, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array(
        [[c * c + phase * s * s, (1 - phase) * c * s], [(1 - phase) * c * s, s * s + phase * c * c]]
    )


def counted(bras):
    bra = np.kron(*bras)
    return round(1e8 * (bra @ RHO @ bra.conj()).real)


ANGLES = np.random.default_rng(1).uniform(-90, 90, (30, 2, 2)).round(2)


def test_a_quarter_wave_plate_and_a_polariser(read):
    def bra(quarter, polariser):
        radians = np.radians(polariser)
        return np.array([np.cos(radians), np.sin(radians)]) @ jones(-1j, quarter)

    rows = [(*pair.ravel(), counted([bra(*photon) for photon in pair])) for pair in ANGLES]
    assert is_the_state(read(lines("qwp1,pol1,qwp2,pol2,counts", rows)))


@pytest.mark.parametrize("port", ["V", "HV", "VH"])
def test_either_port(read, port):
    def bras(pair):
        passed = zip(pair, (port * 2)[:2], strict=True)
        return [(jones(-1j, q) @ jones(-1, h))["HV".index(letter)] for (h, q), letter in passed]

    content = lines("hwp1,qwp1,hwp2,qwp2,counts", [(*p.ravel(), counted(bras(p))) for p in ANGLES])
    assert is_the_state(read(content, port=port))
    assert not is_the_state(read(content))


def test_comb_phases_in_degrees(read):
    header = "modulation_index,theta_1{0},theta_2{0},phi_1{0},phi_2{0},signal_bin,idler_1,idler_2"
    phases = np.array([0.3, 5.1, 2.2, 4.0])
    datasets = [
        read(lines(header.format(unit), [(1, *values, bin, 5, 6) for bin in (1, 2)]))
        for unit, values in (("", phases), (" (deg)", np.degrees(phases)), ("", np.degrees(phases)))
    ]
    assert np.allclose(datasets[0].expected(RHO), datasets[1].expected(RHO))
    assert not datasets[1].notes and "degrees" in datasets[2].notes[0]


def test_a_formula_with_no_saved_value_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [("projection", "a", "counts"), ("H", 4, "=2*B2")]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(rs.RhoscopeError, match=r"row 2.*formula =2\*B2"):
        rs.load(tmp_path / "a.xlsx")
    assert rs.load(tmp_path / "a.xlsx", columns={"counts": "a"}).shots == 4


def test_expectation_values_with_errors_keep_them_even_past_one(read):
    rows = [("X", 0.1, 0.03), ("Y", -0.2, 0.01), ("Z", 1.02, 0.02)]
    forms = [
        lines("pauli,value,std_err", rows),
        lines("pauli,value", [(w, f"{v} +/- {e}") for w, v, e in rows]),
    ]
    for content in forms:
        estimate = rs.fit(read(content), "linear", seed=1, resamples=2000)
        assert estimate.rho[0, 0].real == pytest.approx(1.01)
        assert 2 * estimate.uncertainty.samples[:, 0, 1].real.std() == pytest.approx(0.03, rel=0.1)
        assert 2 * estimate.uncertainty.samples[:, 0, 1].imag.std() == pytest.approx(0.01, rel=0.1)
    unknown = read(lines("pauli,value,shots", [(w, v, 1000) for w, v, _ in rows]))
    assert unknown.rates and "std_err" in unknown.notes[0]


def test_a_folder_with_a_file_for_each_setting(tmp_path):
    for setting, counts in PAULI.items():
        rows = [(n, f"{o[1]}10{o[0]}") for o, n in counts.items()]
        (tmp_path / f"run3_{setting}.csv").write_text(lines("count,bits", rows))
    (tmp_path / "notes.txt").write_text("warm day")
    with pytest.raises(rs.RhoscopeError, match="--bits"):
        rs.load(tmp_path)
    data = rs.load(tmp_path, bits=[3, 0])
    assert is_the_state(data)
    assert "notes.txt" in data.notes[0]


def test_an_unreadable_setting_of_the_kwiat_fitter_hides_no_other(read):
    data = "tomo_input=[[1,0,5,1,0],[1,0,6,0,1]]\n"
    assert read(data + "conf.RhoStart=[\nintensity=[1,2];").exposures.ravel().tolist() == [1, 2]
    with pytest.raises(rs.RhoscopeError, match="line 2"):
        read(data + "conf.Window=];")


KNOWN = {
    "projection,counts,time": SCALED,
    "photon1,photon2,counts,power": [(*w, n, k) for w, n, k in SCALED],
    "setting,outcome,counts": LONG,
    "setting,00,01,10,11": WIDE,
}
NAMES = st.sampled_from(
    [
        *("time", "t (s)", "Dauer", "power", "counts", "counts2", "Counts AB", "run1", "run2", "n"),
        *("C", "A", "x", "", "note", "state", "rate", "shots", "acc", "error", "singles1", "p"),
        *("HH", "11", "value", "efficiency", "basis", "qwp", "index", "outcome", "photon3"),
    ]
)
EXTRA = st.sampled_from(
    [
        lambda row: row,
        lambda row: 3 + row * 7 % 5,
        lambda row: 1,
        lambda row: "ok",
        lambda row: "",
        lambda row: f"10:{row:02}",
    ]
)


@settings(max_examples=300)
@given(st.sampled_from(list(KNOWN)), st.data())
def test_changed_columns_give_the_same_state_or_are_named_or_refused(read, header, data):
    """A column that is given the name of a correction is one: then the fit must list it as used."""
    rows = KNOWN[header]
    columns = [[name, cells] for name, *cells in zip(header.split(","), *rows, strict=True)]
    changed = []
    for name, cell in data.draw(st.lists(st.tuples(NAMES, EXTRA), max_size=2)):
        columns.append([name, list(map(cell, range(len(rows))))])
        changed.append(columns[-1])
    if data.draw(st.booleans()):
        changed.append(data.draw(st.sampled_from(columns)))
        changed[-1][0] = data.draw(NAMES)
    columns = data.draw(st.permutations(columns))
    names = [column[0] for column in columns]
    try:
        dataset = read(lines(",".join(names), zip(*(cells for _, cells in columns), strict=True)))
    except rs.RhoscopeError:
        return
    shown = [c[0] or f"column {columns.index(c) + 1}" for c in changed]
    used = dataset.source["columns"]["used"]
    corrections = ("time", "intensity", "accidentals", "efficiency", "shots")
    if any(used.get(name) in corrections for name in shown):
        return
    if not any(name in note for name in shown for note in dataset.notes):
        with warnings.catch_warnings(action="ignore"):
            assert dataset.measurement.dim == 4 and is_the_state(dataset), names
