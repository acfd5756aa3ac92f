"""The package keeps its shape. No guard here leaves out a protocol."""

import ast
import dataclasses
import re
import tomllib
from pathlib import Path

import pytest
from helpers import without_timings

import rhoscope as rs
from rhoscope.protocols.registry import known_contenders, known_protocols

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "rhoscope"
MODULES = {path.relative_to(PACKAGE).as_posix(): path.read_text() for path in PACKAGE.rglob("*.py")}


def nodes(source):
    return ast.walk(ast.parse(source))


def test_every_module_has_its_layer():
    """import-linter then holds it to that."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    listed = [name.strip().split(".") for layer in layers for name in layer.split("|")]
    for path in (ROOT / "rhoscope").rglob("[!_]*.py"):
        parts = list(path.relative_to(ROOT / "rhoscope").with_suffix("").parts)
        assert any(parts[: len(layer)] == layer for layer in listed), path


@pytest.mark.parametrize("name", known_protocols())
def test_a_protocol_gives_the_same_under_another_name(name):
    """So nothing else in the package can depend on which protocol it is."""
    kind = known_protocols()[name]
    twin = rs.register_protocol(type("Twin", (kind,), {"name": "twin", "__module__": __name__}))
    subject = "x" if kind.measures_gates else "random:2"
    first, second = (
        without_timings(
            rs.run_and_analyze(each(), subject, shots=60, seed=1, resamples=10).to_dict()
        )
        for each in (kind, twin)
    )
    assert (first["source"].pop("protocol"), second["source"].pop("protocol")) == (name, "twin")
    assert first == second


def protocol_tests_in(source):
    """Where a protocol is told from the others: by its class, or by comparing its name."""
    names = {*known_protocols(), *known_contenders()}
    classes = {kind.__name__ for kind in known_protocols().values()}
    for node in nodes(source):
        if isinstance(node, ast.Compare | ast.Match):
            parts = list(ast.walk(node))
            constants = {part.value for part in parts if isinstance(part, ast.Constant)}
            if constants & names and re.search(r"protocol|contender|tag", ast.unparse(node)):
                yield ast.unparse(node)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            tested = {part.id for part in ast.walk(node.args[1]) if isinstance(part, ast.Name)}
            if tested & classes:
                yield ast.unparse(node)


def test_no_module_asks_which_protocol_it_has():
    for name, kind in known_protocols().items():
        assert list(protocol_tests_in(f"data.protocol.name == {name!r}"))
        assert list(protocol_tests_in(f"isinstance(chosen, {kind.__name__})"))
    assert not {
        path: tests
        for path, source in MODULES.items()
        if (tests := list(protocol_tests_in(source)))
    }


def test_a_protocols_module_is_imported_only_to_make_it_public():
    own = {kind.__module__ for kind in known_protocols().values()}
    importers = {
        path
        for path, source in MODULES.items()
        for node in nodes(source)
        if isinstance(node, ast.ImportFrom) and node.module in own
    }
    assert importers == {"__init__.py", "studies/experiments.py"}  # As itself; as an experiment.


def knowledge_of_data_in(source):
    """Imports of the types of data or of particular results, and conditions on a dataset's fields
    or on what a protocol measures."""
    types = {
        name
        for name in rs.__all__
        if isinstance(kind := getattr(rs, name), type) and issubclass(kind, rs.Result | rs.Dataset)
    }
    fields = {field.name for field in dataclasses.fields(rs.Dataset)} | {
        "measures_gates",
        "turns_freely",
    }
    for node in nodes(source):
        if isinstance(node, ast.ImportFrom):
            yield from {alias.name for alias in node.names} & (types - {"Result"})
        if isinstance(node, ast.If | ast.IfExp | ast.While | ast.BoolOp | ast.Compare | ast.Match):
            condition = getattr(node, "test", getattr(node, "subject", node))
            for part in ast.walk(condition):
                if isinstance(part, ast.Attribute) and part.attr in fields:
                    yield ast.unparse(part)


def test_the_command_line_and_the_report_do_not_branch_on_the_kind_of_data():
    for example in ("if data.inputs: pass", "x = data.plan and 1", "from a import ProcessEstimate"):
        assert list(knowledge_of_data_in(example))
    front = {
        path: source for path, source in MODULES.items() if path.startswith(("cli/", "report/"))
    }
    assert len(front) > 10
    assert not {
        path: known
        for path, source in front.items()
        if (known := list(knowledge_of_data_in(source)))
    }


def flags_without_keywords_in(source):
    """The sentences of a statement that name a flag, if it names no keyword. A docstring is no
    message, and the help of an option, an annotated field, is for the command line alone."""
    for statement in nodes(source):
        if not isinstance(
            statement, ast.Raise | ast.Return | ast.Assign | ast.AugAssign | ast.Expr
        ):
            continue
        value = getattr(statement, "value", None)
        if isinstance(statement, ast.Expr) and isinstance(value, ast.Constant):
            continue
        texts = [
            n.value
            for n in ast.walk(statement)
            if isinstance(n, ast.Constant) and isinstance(n.value, str)
        ]
        sentences = [
            text for text in texts if re.search(r"\w (--\w|--$)|^--[\w-]+ [a-z]+ [a-z]", text)
        ]
        if sentences and not re.search(r"(\(|Python, |with |or |, )\w*=|in Python", "".join(texts)):
            yield sentences[0]


def test_a_message_that_names_a_flag_names_its_keyword_too():
    assert list(flags_without_keywords_in('raise E("No state. Add --target.")'))
    assert not list(flags_without_keywords_in('raise E("No state. Add --target (target=).")'))
    library = {path: source for path, source in MODULES.items() if not path.startswith("cli/")}
    assert not {
        path: bare
        for path, source in library.items()
        if (bare := list(flags_without_keywords_in(source)))
    }
