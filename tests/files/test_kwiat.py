import json

import numpy as np
import pytest
from helpers import KETS, chance, random_rho, words
from hypothesis import given
from hypothesis import strategies as st

import rhoscope as rs

RHO = random_rho(2, 3)
OPPOSITE = str.maketrans("HDR", "VAL")


def ports(label):
    """The projection behind each outcome of a two-detector row."""
    return [
        "".join(
            x.translate(OPPOSITE) if bit == "1" else x for x, bit in zip(label, bits, strict=True)
        )
        for bits in words("01", len(label))
    ]


def kets(label, phases=None):
    return [
        complex(z * np.exp(1j * p))
        for x, p in zip(label, phases or [0] * len(label), strict=True)
        for z in KETS[x]
    ]


def one_detector(phases=None, extra=0):
    return [
        [2, 10**6, 2 * 10**6, round(1e7 * chance(RHO, w)) + extra, *kets(w, phases)]
        for w in words("HVDR", 2)
    ]


@pytest.fixture
def read(tmp_path):
    def load(content, config=None, **options):
        (tmp_path / "data.txt").write_text(
            content if isinstance(content, str) else json.dumps(content)
        )
        if config is not None:
            (tmp_path / "conf.txt").write_text(config)
            options["config"] = tmp_path / "conf.txt"
        return rs.load(tmp_path / "data.txt", **options)

    return load


def assert_state(data, rho=RHO):
    assert np.abs(rs.fit(data).rho - rho).max() < 1e-4


@given(st.lists(st.floats(0, 6), min_size=2, max_size=2), st.randoms())
def test_ket_phases_and_row_order_change_nothing(read, phases, random):
    rows = one_detector(phases)
    random.shuffle(rows)
    assert_state(read(f"tomo_input={rows}"))


def test_python_style_text_with_blank_lines_comments_and_a_quoted_yes(read):
    rows = ",\n".join(map(str, one_detector(extra=3000)))
    text = f"import numpy as np\n\n# run 4\ntomo_input = np.array([{rows},\n], dtype=complex);\n"
    config = "conf = {}\nconf[ 'DoAccidentalCorrection'] = 'yes'\n\nconf['window']=3 # ns\n"
    assert_state(read(text + config))
    assert_state(read(text, config))
    assert np.abs(rs.fit(read(text, config.replace("yes", "no"))).rho - RHO).max() > 1e-4


def test_website_dialect_and_headerless_csv(read):
    def site(z):
        return f"{'-' * (z.imag < 0)}i{abs(z.imag)}" if complex(z).imag else str(complex(z).real)

    rows = ",".join(f"[{','.join(map(site, row))}]" for row in one_detector(extra=3000))
    assert_state(
        read(
            f"conf.NQubits=2;\nconf.Window=3;\nconf.DoAccidentalCorrection=1;\ntomo_input=[{rows}];"
        )
    )
    assert_state(
        read("\n".join(",".join(f"{z.real}{z.imag:+}i" for z in row) for row in one_detector()))
    )


def two_detector_means():
    """Rows of (label, intensity, singles, counts), with every correction at once."""
    crosstalk = 0.9 * np.eye(4) + np.random.default_rng(0).uniform(0, 0.05, (4, 4))
    efficiency, window, singles = (
        np.array([1, 0.9, 0.8, 0.6]),
        np.array([1, 2, 3, 4]),
        np.array([1, 2, 3, 5]) * 10**6,
    )
    accidentals = singles[[0, 0, 2, 2]] * singles[[1, 3, 1, 3]] * window * 1e-9 / 2
    rows = []
    for label, power in zip(words("HDR", 2), np.linspace(0.7, 1.3, 9).tolist(), strict=True):
        mixed = crosstalk @ [chance(RHO, p) for p in ports(label)] / crosstalk.sum(axis=1)
        rows.append(
            (
                label,
                power,
                singles.tolist(),
                np.rint(1e7 * power * efficiency * mixed + accidentals).tolist(),
            )
        )
    return rows, crosstalk.tolist(), efficiency.tolist(), window.tolist()


def test_two_detectors_with_every_correction(read):
    rows, crosstalk, efficiency, window = two_detector_means()
    text = f"tomo_input={[[2, *s, *c, *kets(w)] for w, _, s, c in rows]}\n"
    text += f"intensity={[row[1] for row in rows]}\n"
    text += (
        f"conf['Crosstalk']={crosstalk}\nconf['Efficiency']={efficiency}\nconf['Window']={window}\n"
    )
    assert_state(read(text + "conf['DoAccidentalCorrection']=True"))


def document(records, ports_each=1, **more):
    states = {name: [str(z).strip("()") for z in 2j * ket] for name, ket in KETS.items()}
    return {
        "n_qubits": 2,
        "n_detectors_per_qubit": ports_each,
        "measurement_states": states,
        "data": records,
        **more,
    }


@pytest.mark.parametrize("labelled_by_port", [True, False])
def test_json_with_two_detectors_in_any_order(read, labelled_by_port):
    rows, crosstalk, efficiency, window = two_detector_means()
    pairs, matrices = [(0, 1), (0, 3), (2, 1), (2, 3)], np.zeros((2, 4, 4))
    matrices[:, *np.transpose(pairs)] = efficiency, window
    records = [
        {
            "basis": list(port if labelled_by_port else label),
            "counts": [singles[a], singles[b], count],
            "integration_time": 2,
            "relative_intensity": power,
            "detectors_used": [a, b],
        }
        for label, power, singles, counts in rows
        for port, count, (a, b) in zip(ports(label), counts, pairs, strict=True)
    ]
    more = {
        "crosstalk": crosstalk,
        "relative_efficiency": matrices[0].tolist(),
        "coincidence_window": matrices[1].tolist(),
    }
    assert_state(read(document(records[::-1], 2, **more), "do_accidental_correction = true"))


def test_json_without_singles_with_intensity_and_fractions(read):
    powers = np.linspace(1, 2, 16).tolist()
    records = [
        {"basis": list(w), "counts": [p * chance(RHO, w)], "relative_intensity": p}
        for w, p in zip(words("HVDR", 2), powers, strict=True)
    ]
    data = read(document(records))
    assert data.rates
    assert_state(data)


def test_three_qubits_with_two_detectors(read):
    rho = random_rho(3, 1)
    rows = [
        [1, *[0] * 6, *(round(1e8 * chance(rho, p)) for p in ports(w)), *kets(w)]
        for w in words("HDR", 3)
    ]
    assert_state(read(f"tomo_input={rows}"), rho)


def test_unequal_times_are_counted_once(read):
    times = list(range(1, 17))
    rows = [[t, 0, 0, t * row[3], *row[4:]] for t, row in zip(times, one_detector(), strict=True)]
    for more, notice in (
        ("", "scale the expected counts"),
        (f"\nintensity={times}", "included in the intensity"),
    ):
        with pytest.warns(rs.Notice, match=notice):
            assert_state(read(f"tomo_input={rows}{more}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tomo_input=open('made','w')", "nothing is executed"),
        ("tomo_input=[[1,0,5,1,0]]\nconf['NQubit']=1", "Did you mean nqubits"),
        ("tomo_input=[[1,0,5,1,0]]\nconf['NQubits']=2", "disagrees"),
        ("tomo_input=[[1,0,5,1,0],[1,0,-5,0,1]]", "row 2, column 3"),
        ("tomo_input=[[1,0,5,1,0],[1,0,5,0]]", "row 2 has 4 columns"),
        ("tomo_input=" + "[" * 99, "levels of brackets"),
        ("conf['NQubits']=1", "--config"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(rs.RhoscopeError, match=message):
        read(text)
