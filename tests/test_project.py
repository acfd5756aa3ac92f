"""The manual's examples run, and the package keeps its shape."""

import ast
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import rhoscope as rs
from rhoscope.protocols.registry import known_contenders, known_protocols
from rhoscope.studies.compare import advice, budget, comparison, trial_store

ROOT = Path(__file__).parents[1]
BLOCKS = {
    f"{page.stem}-{number}": block
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for number, block in enumerate(
        re.findall(r"```(python|console)\n(.*?)```", page.read_text(), re.S)
    )
}


def with_few_trials(store, contender, goal, count, **options):
    return budget.search(store, contender, goal, 3, **options)


@pytest.mark.parametrize("name", BLOCKS)
def test_example(name, command, capsys, monkeypatch):
    # A comparison takes the same steps, with fewer repeats of each.
    for module in (comparison, advice):
        monkeypatch.setattr(module, "search", with_few_trials)
    monkeypatch.setattr(advice, "_INTERVAL_TRIALS", 1)
    monkeypatch.setattr(trial_store, "CHUNK", 3)
    monkeypatch.setattr(trial_store, "_SMALL_CHUNK", 1)
    kind, text = BLOCKS[name]
    shutil.copytree(ROOT / "examples", "examples")
    for _, other in BLOCKS.values():
        if saved := re.match(r"# (\w+\.py)\n", other):
            Path(saved[1]).write_text(other)  # A plugin, which the page's commands then load.
    if kind == "python":
        exec(compile(text, name, "exec"), {"__name__": "__main__"})
        assert capsys.readouterr().out or "rs.register_" in text
    for line in re.findall(r"^\$ (?:scripts/)?rhoscope (.*)", text, re.M):
        words = shlex.split(line, comments=True)
        assert command("", *words, *["--workers", "1"] * (words[0] == "compare"), status=0)


LAYOUTS = re.findall(
    r"^\| ([^|]+) \| (`[^|]+`) \|", (ROOT / "docs/files.md").read_text().split("\n## ")[1], re.M
)


@pytest.mark.parametrize("example", dict(LAYOUTS).values(), ids=dict(LAYOUTS))
def test_each_layout_in_the_manual_is_read(example, tmp_path):
    (tmp_path / "table").write_text(example.replace("`", "").replace("<br>", "\n"))
    assert rs.load(tmp_path / "table").totals.all()


def test_the_manual_lists_exactly_the_public_names():
    table = (ROOT / "docs/api.md").read_text().split("| Job | Names |")[1].split("\n\n")[0]
    listed = {*re.findall(r"`(\w+)`", table), "RhoscopeError", "Notice", "__version__"}
    assert listed == {*rs.__all__, *rs._ADAPTERS}
    assert all(getattr(rs, name).__doc__ for name in listed)


COMMON_WORDS = {"fidelity", "process", "adaptive"}
"""Names of protocols that also name a quantity, a kind of data and a way to choose settings."""


def protocol_names_in(path):
    """The protocols that a module names in a comparison or as a key, or whose class it imports."""
    names = {*known_protocols(), *known_contenders()} - COMMON_WORDS
    classes = {kind.__name__ for kind in known_protocols().values()} | {"is_hom"}
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Constant) and node.value in names:
            found.add(node.value)
        elif isinstance(node, ast.ImportFrom):
            found |= {alias.name for alias in node.names} & classes
    return found


def test_only_a_protocols_own_code_knows_it():
    package = ROOT / "rhoscope"
    knowing = {
        str(path.relative_to(package))
        for path in package.glob("*/**/*.py")
        if path.parent.name != "protocols" and protocol_names_in(path)
    }
    assert knowing == {
        "circuits/states/named.py",  # The state comb:D.
        "mpo/channels.py",  # Aer's instruction pauli.
        "circuits/ideal.py",  # Qiskit's class Pauli.
        "files/store/migration.py",  # The tags of format version 1.
        "files/tables/comb.py",
        "optics/hom_settings.py",
        "analysis/kinds/process.py",  # A JSON key.
        "studies/experiments.py",  # One adapter class for each.
    }


def test_the_core_names_no_protocol():
    names = "|".join(
        known_protocols().keys() - {"pauli", *COMMON_WORDS}
    )  # Pauli operators are everyone's.
    for path in (ROOT / "rhoscope/core").rglob("*.py"):
        assert not re.search(rf"(?i)\b({names})\b", path.read_text()), path


def test_every_module_has_its_layer():
    """import-linter then holds it to that."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    listed = [name.strip().split(".") for layer in layers for name in layer.split("|")]
    for path in (ROOT / "rhoscope").rglob("[!_]*.py"):
        parts = list(path.relative_to(ROOT / "rhoscope").with_suffix("").parts)
        assert any(parts[: len(layer)] == layer for layer in listed), path
