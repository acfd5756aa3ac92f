"""Where the reproductions put their figures."""

from pathlib import Path

from matplotlib.figure import Figure


def figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.6)):
    """A figure and its flat list of axes."""
    drawn = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return drawn, list(drawn.subplots(rows, columns, squeeze=False).flat)


def keep(drawn: Figure, name: str) -> None:
    path = Path("out") / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    drawn.savefig(path, dpi=110)
    print(f"Wrote {path}", flush=True)
