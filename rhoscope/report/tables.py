"""Matrices as tables with their basis labels."""

from collections.abc import Sequence

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.summary import Table

_LARGEST_WHOLE, _MOST_ELEMENTS = 8, 10_000


def labelled_rows(matrix: Array, labels: Sequence[str]) -> list[list[str]]:
    """The rows of a real matrix, each after its label."""
    rounded = matrix.round(4) + 0.0  # The sum turns -0.0 into 0.0.
    return [[label, *(f"{x:.4f}" for x in row)] for label, row in zip(labels, rounded, strict=True)]


def density_matrix_tables(rho: Array, labels: Sequence[str]) -> list[Table]:
    """Both parts of a small matrix, or the largest elements of any other."""
    if len(rho) <= _LARGEST_WHOLE:
        return [
            Table(
                f"rho_{name}",
                f"Density matrix, {title} part",
                ["", *labels],
                labelled_rows(part, labels),
            )
            for name, title, part in (("real", "real", rho.real), ("imag", "imaginary", rho.imag))
        ]
    rows, columns = np.triu_indices(len(rho))
    order = np.argsort(-np.abs(rho[rows, columns]), kind="stable")[:_MOST_ELEMENTS]
    listed = [
        [labels[i], labels[j], f"{rho[i, j].real:.4f}", f"{rho[i, j].imag:.4f}"]
        for i, j in zip(rows[order], columns[order], strict=True)
    ]
    return [Table("rho", "Largest elements", ["Row", "Column", "Real", "Imaginary"], listed, 12)]
