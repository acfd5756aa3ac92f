"""What a program can depend on: names, parameters, flags, JSON keys and the manual's examples.

To pin a release, run this from its checkout:

    python tests/released/surface.py tests/released/COMMIT.json
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import typer

import rhoscope as rs
from rhoscope.cli import main as cli

MODULES = {
    "rhoscope.core.protocol": [
        "CircuitRound",
        "LocalRound",
        "PhotonPair",
        "Preparation",
        "Protocol",
        "Contender",
        "Round",
        "Setup",
        "Trial",
        "ValidationCase",
        "tag_of",
        "measured_settings",
        "pauli_round",
    ],
    "rhoscope.studies.experiments": [
        "HOMExperiment",
        "OverlappingExperiment",
        "ProtocolAnalysis",
        "ThresholdExperiment",
        "bayes_fitter",
        "mle_fitter",
    ],
    # A saved experiment names its fitter by the module that defines it.
    "rhoscope.studies.fitters": ["bayes_fitter", "mle_fitter"],
}
FEW = "--seed 1 --shots 200 --resamples 10"
SEQUENCES = {
    "pauli": [
        f"run pauli --state bell --backend fake:manila --mitigate {FEW} --out r",
        "resume r --resamples 10 --no-check",
        "report r --resamples 10 --no-check",
        "fit r --locality 2 --resamples 10 --no-check",
    ],
    "fault": [
        "run pauli --state random:1 --fault y-for-z:0 --shots 4000 --seed 1 --no-check --out r",
        "check r --seed 1 --split 400",
    ],
    "file": ["fit examples/james2001.csv --right-circular=-i --target bell --no-check"],
    "bayes": [f"run pauli --state product:R {FEW} --estimator bayes --other-prior --ess 50"],
    "overlapping": [f"run overlapping --state w:3 {FEW}", "plan overlapping --qubits 5"],
    "threshold": [f"run threshold --state bell {FEW} --out r", "plan threshold --data r"],
    "hom": ["run hom --state stokes:0.6,0,0.8 --seed 1", "plan hom --out t.csv"],
    "comb": [f"run comb --state comb:2 --backend poisson {FEW}", "plan comb --dim 2"],
    "shadows": [f"run shadows --state bell --estimator shadow {FEW} --no-check"],
    "chip": [f"run pauli --state bell --backend chip {FEW} --no-check"],
    "compare": ["compare --state werner:0.5 --protocols pauli,hom --trials 20 --workers 1"],
    "validate": ["validate --backend aer --shots 100 --seed 1"],
    "device": ["validate --backend fake:manila --whole-device --shots 100 --seed 1"],
    "process": [f"run process --gate sx {FEW}", "plan process --qubits 1"],
    "direct": [
        "run fidelity --state ghz:3 --observable ZZI --seed 1",
        "plan fidelity --target ghz:3",
        "run shadows --state ghz:5 --subsystem 0,1 --shots 20 --seed 1",
    ],
    "adaptive": [
        f"run adaptive --state product:R --until 0.01 --rank auto {FEW} --no-check --out r",
        "plan adaptive --data r --rounds 4",
    ],
    "groups": ["fit examples/scan.csv --by angle --target bell --resamples 10 --no-check"],
    "alarm": ["fit examples/james2001.csv --right-circular=-i --target bell --seed 1"],
}
"""Commands that share a folder, and between them print every kind of JSON."""


def parameters(function):
    """[name, kind, default] of each parameter; the default is None if there is none."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[p.name, p.kind.name, default_text(p)] for p in found]


def default_text(parameter):
    """Without the address that a function's repr holds."""
    if parameter.default is parameter.empty:
        return None
    return re.sub(r" at 0x[0-9a-f]+", "", repr(parameter.default))


def members(kind):
    """The public members of a class that rhoscope defines, with the parameters of its methods."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("rhoscope"):
            found |= dict.fromkeys(vars(base))
    if dataclasses.is_dataclass(kind):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    public = {name: getattr(kind, name, None) for name in found if not name.startswith("_")}
    return {
        name: parameters(member) if inspect.isroutine(member) and callable(member) else []
        for name, member in public.items()
    }


def describe(thing):
    return {
        "parameters": parameters(thing) if callable(thing) else [],
        "members": members(thing) if inspect.isclass(thing) else {},
    }


def lookup(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def flags():
    """Command -> flag or argument -> [default, whether it repeats]."""
    commands = typer.main.get_command(cli.app).commands
    return {
        name: {
            flag: [p.default, p.multiple]
            for p in command.params
            for flag in p.opts + p.secondary_opts
        }
        for name, command in commands.items()
    }


def key_paths(value, prefix=""):
    """Every nested key, as "a/b"; the items of a list share its path."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    nested = {path for key in value for path in key_paths(value[key], f"{prefix}{key}/")}
    return {prefix + key for key in value} | nested


def printed_keys(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        cli.main([*line.split(), "--json"])
    return sorted(key_paths(json.loads(out.getvalue())))


def python_examples(root):
    pages = [root / "README.md", *sorted((root / "docs").glob("*.md"))]
    return {
        f"{page.stem}-{number}": text
        for page in pages
        for number, text in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
    }


def record(root):
    modules = {"rhoscope": [*rs.__all__, *rs._ADAPTERS], **MODULES}
    paths = [f"{module}.{name}" for module, names in modules.items() for name in names]
    sequences = {}
    for name, lines in SEQUENCES.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(root / "examples", "examples")
            sequences[name] = {line: printed_keys(line) for line in lines}
    return {
        "names": {path: describe(lookup(path)) for path in paths},
        "flags": flags(),
        "keys": sequences,
        "examples": python_examples(root),
    }


if __name__ == "__main__":
    pinned = record(Path(rs.__file__).parents[1])
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in pinned.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
