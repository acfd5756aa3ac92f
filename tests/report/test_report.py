import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rhoscope as rs


def test_the_matrix_plot_shows_each_elements_phase():
    ket = np.array([0.6, 0.8j])
    discs = rs.plot_state(ket, Figure().add_subplot()).collections[0]
    assert np.allclose(discs.get_array(), [0, -np.pi / 2, np.pi / 2, 0])
    assert discs.get_offsets().tolist() == [[0, 0], [1, 0], [0, 1], [1, 1]]


def test_the_pair_map_shows_which_pair_is_entangled():
    marginals = rs.fit_marginals(
        rs.run("overlapping", np.kron([1, 0], rs.prepare("bell").ideal), seed=1)
    )
    grid = rs.plot_pairs(marginals, ax=Figure().add_subplot()).images[0].get_array()
    assert grid[0, 1] > 0.95
    assert grid[1, 2] < 0.1


@pytest.mark.parametrize(
    ("line", "figures"),
    [
        ("run pauli --state bell --estimator bayes --no-other-prior", 5),
        ("run hom --state stokes:0.3,0.4,0.5", 2),
        ("run overlapping --state w:5", 2),
        ("run threshold --state bell --backend chip", 5),
        ("compare --state bell --protocols pauli --trials 20 --workers 1", 1),
    ],
)
def test_pages_are_self_contained_and_record_versions_and_seed(command, line, figures):
    command(line, "--seed", 4321, "--out", "out")
    page = Path("out/report.html").read_text()
    assert len(re.findall('src="data:image/png', page)) == page.count("src=") == figures
    assert "href=" not in page
    assert f"rhoscope {rs.__version__}" in page
    assert "seed 4321" in page
    assert page.index('class="answer"') < page.index("<table")
    assert list(Path("out/tables").glob("*.csv"))


def test_users_text_stays_text(command):
    name = "<b>[red]=x.csv"
    rs.save(rs.run("pauli", "bell", seed=1), name)
    assert name in command("report", name, "--out", "page.html", status=0)
    assert "&lt;b&gt;[red]" in Path("page.html").read_text()
    assert "<b>" not in Path("page.html").read_text()


def test_results_show_in_jupyter():
    data = rs.run("pauli", "bell", seed=1)
    shown = [
        rs.fit(data),
        rs.check(data, seed=1),
        rs.fit_marginals(data),
        rs.fit(rs.run("hom", "product:H", seed=1)),
    ]
    for result, word in zip(
        shown, ("Purity", "likelihood_ratio", "<td>0 1</td>", "is pure"), strict=True
    ):
        assert word in result._repr_html_()
