"""Entropic cones as exponential cones, for a solver that knows only those."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.sparse import selector


class InExponentialCones(Reduction):
    """Each entropic cone becomes t · exp(log pⱼ − gⱼ / t) ≤ uⱼ and Σu ≤ t, for new variables u.

    ``mix`` gives each new row as a combination of the original's rows, apart from its terms in u.
    """

    def __init__(self, original: Program) -> None:
        entropic, height = original.rows("entropic"), len(original.b)
        cones = list(original.keeping(~entropic).cones)
        mixes = [selector(np.flatnonzero(~entropic), height)]
        in_u = [sp.csr_array((mixes[0].shape[0], 0))]
        for run, every in original.runs():
            for rows in every if run.kind == "entropic" else []:
                count, t = run.size - 1, np.full(run.size - 1, rows[0])
                x, y = 3 * np.arange(count), 3 * np.arange(count) + 1
                places = np.r_[x, x, y, 3 * count], np.r_[rows[1:], t, t, rows[0]]
                factors = np.r_[-np.ones(count), np.log(run.exponents), np.ones(count + 1)]
                mixes.append(sp.csr_array((factors, places), shape=(3 * count + 1, height)))
                places = np.r_[y + 1, np.full(count, 3 * count)], np.tile(np.arange(count), 2)
                in_u.append(sp.csr_array((np.repeat([-1.0, 1.0], count), places)))
                cones += [Cones("exponential", 3, count), Cones("nonnegative", 1)]
        self.mix, self.width = sp.vstack(mixes, format="csr"), original.width
        A = sp.csr_array(sp.hstack([self.mix @ original.A, sp.block_diag(in_u, "csr")], "csr"))
        wider = original.widened(np.zeros(A.shape[1] - self.width))
        self.program = replace(wider, A=A, b=self.mix @ original.b, cones=tuple(cones))

    def undo(self, solution: Solution) -> Solution:
        z = self.mix.T @ solution.z if solution.z.size else solution.z
        return replace(solution, y=solution.y[: self.width], z=z)
