"""Which rows of a program are one constraint, and which columns are one variable."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries


class Link(NamedTuple):
    """The variable in ``column`` stands for a function of ``argument``, whose size is ``magnitude``."""

    column: int
    argument: Affine
    magnitude: Callable[[Array], float]


class Layout(NamedTuple):
    owners: Array  # The number of each row's constraint. They never fall.
    blocks: Array  # The number of each column's variable.
    switches: Array  # The columns that are boolean, and so have no units to pass on.
    links: Sequence[Link]


def rotated_heads(program: Program) -> Array:
    """The first row of each second-order cone that stands for u·v ≥ ‖z‖², written as ‖(u − v, 2z)‖ ≤ u + v.

    Its first two rows differ only in their signs.
    """
    heads = [rows[:, 0] for run, rows in program.runs() if run.kind == "second-order" and run.size >= 3]
    if not heads:
        return np.empty(0, dtype=int)
    first, A = np.concatenate(heads), program.A
    span = slice(A.indptr[first[0]], A.indptr[first[-1] + 2])  # The entries of other rows are not needed.
    fingerprints = np.bincount(program.entry_rows[span], np.abs(A.data[span]) * (1.0 + A.indices[span]), A.shape[0])
    own = fingerprints[first]
    return first[(own == fingerprints[first + 1]) & (own > 0)]


def mixing(height: int, heads: Array, factor: float) -> Any:
    """The matrix that replaces each head and the row after it by ``factor`` times their sum and difference."""
    diagonal, every = np.ones(height), np.arange(height)
    diagonal[heads], diagonal[heads + 1] = factor, -factor
    places = np.concatenate([every, heads, heads + 1]), np.concatenate([every, heads + 1, heads])
    entries = Entries(*places, np.concatenate([diagonal, np.full(2 * len(heads), factor)]))
    return entries.merged(height).to_csr(height, height)
