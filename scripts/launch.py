"""Run the modules of one folder of scripts by name; each has a ``main()``."""

import importlib
import sys
import warnings
from pathlib import Path


def main() -> None:
    folder, *arguments = sys.argv[1:]
    known = sorted(path.stem for path in (Path(__file__).parent / folder).glob("[!_]*.py"))
    if not arguments and folder == "benchmarks":
        chosen = known
    elif arguments and arguments[0] in known:
        chosen = arguments[:1]
    else:
        sys.exit(f"Name one of: {', '.join(known)}")
    warnings.filterwarnings("ignore", category=UserWarning)
    for name in chosen:
        print(f"== {name}", flush=True)
        sys.argv = [name, *arguments[1:]]
        importlib.import_module(f"{folder}.{name}").main()


if __name__ == "__main__":
    main()
