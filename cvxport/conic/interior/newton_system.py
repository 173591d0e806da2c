"""Solving (H + AᵀDA) Δy = r for a diagonal D, in time linear in the number of scenarios.

Each scenario's excess loss meets only its own row, so that block is
diagonal and can be eliminated, which leaves a system with a row per asset.
"""

from typing import Any

import numpy as np

from cvxport.data.checks import Array

#: A variable in no more rows than this, its bounds included, is eliminated.
FEW_ROWS = 5
#: Late on a path the ridge is lost in rounding beside D. This share of the diagonal keeps the system regular.
RELATIVE_RIDGE = 1e-13


class NewtonSystem:
    """For rows A, of which some are ``equal`` to their limits. The objective curves only in the ``curved`` columns.

    The variables are split into the *private* ones, which are eliminated, and the *core*.
    """

    def __init__(self, A: Any, equal: Array, curved: Array) -> None:
        self.private = (np.bincount(A.indices, minlength=A.shape[1]) <= FEW_ROWS) & ~curved
        self.core = np.flatnonzero(~self.private)
        on_core, on_private = A[:, self.core], A[:, np.flatnonzero(self.private)]
        # Equations, and rows that tie several private variables together, keep their multiplier as an unknown.
        self.coupling = (np.diff(on_private.indptr) > 1) | equal
        # The other rows have one private variable at most: beside core ones, or on its own.
        self.mixed = ~self.coupling & (np.diff(on_core.indptr) > 0)
        self.own = ~self.coupling & ~self.mixed
        self.C, self.E = on_core[self.mixed].toarray(), on_private[self.mixed]
        self.own_squares, self.mixed_squares = on_private[self.own].power(2).T.tocsr(), self.E.power(2).T.tocsr()
        self.coupling_core, self.coupling_private = (
            on_core[self.coupling].toarray(),
            on_private[self.coupling].toarray(),
        )
        self.A, self.transposed, self.E_transposed = A, A.T.tocsr(), self.E.T.tocsr()

    def solve(self, hessian: Array, ridge: float, D: Array, dual: Array, primal: Array) -> tuple[Array, Array]:
        """Δy and Δz with (H + ridge · I) Δy + Aᵀ Δz = dual and A Δy − Δz / D = primal. H is given on the core."""
        weights, right = D[self.mixed], dual + self.transposed @ (~self.coupling * D * primal)
        spare = ridge + self.own_squares @ D[self.own]
        diagonal = spare + self.mixed_squares @ weights  # The private variables' block.
        cross = self.E_transposed @ (weights[:, None] * self.C)  # Their block against the core.
        ratios = cross / diagonal[:, None]

        # The Schur complement. Subtracting crossᵀ·ratios from CᵀDC would cancel; taking the ratios out first does not.
        reduced = self.C - self.E @ ratios
        top = hessian + reduced.T @ (weights[:, None] * reduced) + ratios.T @ (spare[:, None] * ratios)
        top[np.diag_indices_from(top)] = (top.diagonal() + ridge) * (1 + RELATIVE_RIDGE)
        side = self.coupling_core - self.coupling_private @ ratios
        corner = np.diag(1 / D[self.coupling]) + self.coupling_private / diagonal @ self.coupling_private.T
        alone = right[self.private] / diagonal
        target = np.append(right[self.core] - cross.T @ alone, primal[self.coupling] - self.coupling_private @ alone)
        answer = np.linalg.solve(np.block([[top, side.T], [side, -corner]]), target)

        dy, multipliers = np.empty(len(dual)), answer[len(self.core) :]
        dy[self.core] = answer[: len(self.core)]
        dy[self.private] = alone - ratios @ dy[self.core] - multipliers @ self.coupling_private / diagonal
        dz = D * (self.A @ dy - primal)
        dz[self.coupling] = multipliers
        return dy, dz
