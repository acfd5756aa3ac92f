"""The manual's examples run, and the package keeps its shape."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import pytest

import rhoscope as rs

ROOT = Path(__file__).parents[1]
BLOCKS = {
    f"{page.stem}-{number}": block
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for number, block in enumerate(
        re.findall(r"```(python|console)\n(.*?)```", page.read_text(), re.S)
    )
}
LAYERS = {
    "core": 0,
    "circuits": 1,
    "emulation": 1,
    "estimators": 1,
    "files": 1,
    "studies": 2,
    "report": 3,
    "cli": 4,
}


@pytest.mark.parametrize("name", BLOCKS)
def test_example(name, command, capsys):
    kind, text = BLOCKS[name]
    shutil.copytree(ROOT / "examples", "examples")
    if kind == "python":
        exec(compile(text, name, "exec"), {"__name__": "__main__"})
        assert capsys.readouterr().out
    for line in re.findall(r"^\$ (?:scripts/)?rhoscope (.*)", text, re.M):
        assert command("", *shlex.split(line, comments=True), status=0)


def test_imports_point_one_way():
    upward = set()
    for path in (ROOT / "rhoscope").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "rhoscope").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            other = [*(getattr(node, "module", None) or "").split("rhoscope."), ""][1].split(".")[0]
            if other in LAYERS and other != own and LAYERS[other] >= LAYERS[own]:
                upward.add((own, path.name, other))
    assert upward == {("core", "estimate.py", "circuits")}


def test_the_manual_lists_exactly_the_public_names():
    table = (ROOT / "docs/api.md").read_text().split("| Job | Names |")[1].split("\n\n")[0]
    listed = {*re.findall(r"`(\w+)`", table), "RhoscopeError", "Notice", "__version__"}
    assert listed == {*rs.__all__, *rs._ADAPTERS}
    assert all(getattr(rs, name).__doc__ for name in listed)
