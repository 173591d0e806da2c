"""Solving (H + AᵀDA) Δy = r for a diagonal D, in time linear in the number of scenarios.

The paper forms this matrix in full. But each scenario's excess loss meets only its own row, so that block is
diagonal and can be eliminated, which leaves a system with a row per asset.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from cvxport.conic.program import Program
from cvxport.data.checks import Array

#: A variable in no more rows than this, its bounds included, is eliminated.
FEW_ROWS = 5


class NewtonSystem:
    """``metric`` is the quadratic term of the distance. Every variable also gets the curvature ``ridge``."""

    def __init__(self, program: Program, metric: sp.csr_array, ridge: float) -> None:
        A = program.A
        self.private = (np.bincount(A.indices, minlength=program.width) <= FEW_ROWS) & (np.diff(metric.indptr) == 0)
        self.core = np.flatnonzero(~self.private)
        on_private = A[:, np.flatnonzero(self.private)]
        # Equations, and rows that tie several eliminated variables together, keep their multiplier as an unknown.
        self.coupling = (np.diff(on_private.indptr) > 1) | program.rows("zero")
        self.dense = ~self.coupling & (np.diff(A[:, self.core].indptr) > 0)
        self.own = ~self.coupling & ~self.dense
        self.C, self.E = A[self.dense][:, self.core].toarray(), on_private[self.dense]
        self.own_squares, self.squares = on_private[self.own].power(2).T.tocsr(), self.E.power(2).T.tocsr()
        self.coupling_core, self.coupling_private = (
            A[self.coupling][:, self.core].toarray(),
            on_private[self.coupling].toarray(),
        )
        self.A, self.transposed, self.E_transposed = A, A.T.tocsr(), self.E.T.tocsr()
        self.metric, self.ridge = metric[self.core][:, self.core].toarray() + ridge * np.eye(len(self.core)), ridge

    def solve(self, theta: float, D: Array, dual: Array, primal: Array) -> tuple[Array, Array]:
        """Δy and Δz with θ M Δy + Aᵀ Δz = dual and A Δy − Δz / D = primal."""
        weights, folded = D[self.dense], ~self.coupling * D
        diagonal = theta * self.ridge + self.own_squares @ D[self.own] + self.squares @ weights
        right = dual + self.transposed @ (folded * primal)
        weighted = weights[:, None] * self.C
        cross = self.E_transposed @ weighted  # Eliminated variables against the core.
        ratios = cross / diagonal[:, None]
        # Subtracting crossᵀ·ratios from CᵀDC would cancel. Taking the ratios out of the rows first does not.
        reduced = self.C - self.E @ ratios
        spare = theta * self.ridge + self.own_squares @ D[self.own]
        top = theta * self.metric + reduced.T @ (weights[:, None] * reduced) + ratios.T @ (spare[:, None] * ratios)
        top[np.diag_indices_from(top)] *= 1 + 1e-13  # Late on the path θ is lost in rounding beside 1/θ.
        side = self.coupling_core - self.coupling_private @ ratios
        corner = np.diag(1 / D[self.coupling]) + self.coupling_private / diagonal @ self.coupling_private.T
        alone = right[self.private] / diagonal
        small = np.block([[top, side.T], [side, -corner]])
        target = np.r_[right[self.core] - cross.T @ alone, primal[self.coupling] - self.coupling_private @ alone]
        answer = scipy.linalg.lu_solve(scipy.linalg.lu_factor(small, check_finite=False), target, check_finite=False)

        dy, multipliers = np.empty(len(dual)), answer[len(self.core) :]
        dy[self.core] = answer[: len(self.core)]
        dy[self.private] = alone - ratios @ dy[self.core] - multipliers @ self.coupling_private / diagonal
        dz = D * (self.A @ dy - primal)
        dz[self.coupling] = multipliers
        return dy, dz
