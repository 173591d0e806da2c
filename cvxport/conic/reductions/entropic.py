"""Entropic cones as exponential cones, for a solver that knows only those."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import selector


class InExponentialCones(Reduction):
    """The program with each entropic cone Σ pⱼ exp(−gⱼ / t) ≤ 1 written in new variables u.

    It becomes the exponential cones t · exp((t log pⱼ − gⱼ) / t) ≤ uⱼ and the row Σ uⱼ ≤ t. The
    matrix ``row_map`` gives each new row, apart from its terms in u, from the original's rows.
    """

    def __init__(self, original: Program) -> None:
        is_entropic = original.rows("entropic")
        row_count = len(original.b)
        cones = list(original.keeping(~is_entropic).cones)
        row_maps = [selector(np.flatnonzero(~is_entropic), row_count)]
        u_blocks = [sp.csr_array((row_maps[0].shape[0], 0))]
        for run, rows_by_cone in original.runs():
            if run.kind != "entropic":
                continue
            for rows in rows_by_cone:
                row_map, u_block = _new_rows(rows, run.exponents, row_count)
                row_maps.append(row_map)
                u_blocks.append(u_block)
                cones += [Cones("exponential", 3, run.size - 1), Cones("nonnegative", 1)]
        self.row_map = sp.vstack(row_maps, format="csr")
        self.width = original.width
        blocks = [self.row_map @ original.A, sp.block_diag(u_blocks, "csr")]
        A = sp.csr_array(sp.hstack(blocks, "csr"))
        wider = original.widened(np.zeros(A.shape[1] - self.width))
        self.program = replace(wider, A=A, b=self.row_map @ original.b, cones=tuple(cones))

    def undo(self, solution: Solution) -> Solution:
        z = self.row_map.T @ solution.z if solution.z.size else solution.z
        return replace(solution, y=solution.y[: self.width], z=z)


def _new_rows(rows: Array, probabilities: tuple[float, ...], row_count: int) -> tuple[Any, Any]:
    """For the entropic cone in these rows, its block of ``row_map`` and its block of A in u.

    The new slacks are the triples (t log pⱼ − gⱼ, t, uⱼ), followed by t − Σ uⱼ.
    """
    count = len(rows) - 1
    first = 3 * np.arange(count)  # The first new row of each triple.
    last = 3 * count
    t = np.full(count, rows[0])
    g = rows[1:]
    places = np.r_[first, first, first + 1, last], np.r_[g, t, t, rows[0]]
    factors = np.r_[-np.ones(count), np.log(probabilities), np.ones(count + 1)]
    row_map = sp.csr_array((factors, places), shape=(last + 1, row_count))
    places = np.r_[first + 2, np.full(count, last)], np.tile(np.arange(count), 2)
    return row_map, sp.csr_array((np.repeat([-1.0, 1.0], count), places))
