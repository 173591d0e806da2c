"""Solving (H + AᵀDA) Δy = r for a diagonal D, in time linear in the number of scenarios.

A scenario's excess loss, or an asset's short part, meets only a few rows. Such *private* variables
are eliminated. That leaves a dense system for the *core*, which is about the assets, and which BLAS
forms in one product.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from cvxport.conic.solvers.interior.elimination import Chain, Products, Round, total
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, row_numbers

#: A variable in no more rows than FEW is private, and a row with more entries than that is long.
FEW = 8
#: A row with more private variables than this ties them together.
MOST_PRIVATE = 3
#: Up to this many variables, or equations, cost less in the dense system than a round of
#: elimination does.
HANDFUL = 16
MOST_ROUNDS = 3
#: Late on a path the ridge is lost in rounding beside D. This share of the diagonal keeps the
#: system regular.
RELATIVE_RIDGE = 1e-15


class LowRank(NamedTuple):
    """The term U M⁻¹ Uᵀ, which is added to D."""

    U: Array
    M: Array


class TooLarge(Exception):
    """The dense system would have more rows than were allowed."""


class NewtonSystem:
    """For rows A, of which some are ``equal`` to their limits. H is dense only in the ``curved``
    columns.

    *Coupling* rows keep their multiplier as an unknown of the dense system. They are the rows that
    tie many private variables together, most equations, and those set ``apart`` because their D may
    be negative.
    """

    def __init__(
        self, A: Any, equal: Array, curved: Array, apart: Array | None = None, most: float = np.inf
    ) -> None:
        self.height, self.width, self.curved = int(A.shape[0]), int(A.shape[1]), len(curved)
        lengths, every = np.diff(A.indptr), Entries(row_numbers(A), A.indices, A.data)
        is_core, coupling = _partition(every, lengths, self.width, equal, curved, apart)
        self.coupling = np.flatnonzero(coupling)

        # The core's part of a long row is one *stand-in* variable, which comes after the real ones.
        is_long = ~coupling & (lengths > FEW)
        in_block, long_rows = is_long.repeat(lengths) & is_core[A.indices], np.flatnonzero(is_long)
        size = self.width + len(long_rows)
        stand_ins = Entries(long_rows, np.arange(self.width, size), np.ones(len(long_rows)))
        short = Entries.joined([every.where(np.flatnonzero(~in_block)), stand_ins])
        short = short.where(short.rows.argsort(kind="stable"))
        self.rows = short.to_csr(self.height, size)
        self.columns = self.rows.T

        is_bound = (lengths == 1) & ~coupling
        self.bounds = Entries(short.rows, short.columns, short.values**2).where(
            is_bound[short.rows]
        )
        waiting = np.concatenate([~is_core, np.zeros(len(long_rows), dtype=bool)])
        left, waiting = self._plan_rounds(short.where(~(is_bound | coupling)[short.rows]), waiting)
        chained = (
            Chain.among(left, waiting)
            if np.count_nonzero(waiting) > HANDFUL
            else np.zeros(size, dtype=bool)
        )
        chained &= np.count_nonzero(chained) > HANDFUL
        is_core |= (waiting & ~chained)[: self.width]
        is_core[curved] = False
        self.core = np.concatenate([curved, np.flatnonzero(is_core)])
        if (order := len(self.core)) + len(self.coupling) > most:
            raise TooLarge

        # ``basis`` gives the core variables and the stand-ins in terms of the core.
        kept, slot = np.concatenate([self.core, stand_ins.columns]), np.full(size, -1)
        slot[kept] = np.arange(len(kept))
        self.basis = np.eye(len(kept), order)
        places = ((order + is_long.cumsum() - 1) * order).repeat(lengths) + slot[A.indices]
        self.basis.ravel()[places[in_block]] = A.data[in_block]
        self.block = self.basis[order:]
        self._plan_core(left, slot)
        self.chain = (
            Chain(Products(left), np.flatnonzero(chained), slot, self.basis)
            if chained.any()
            else None
        )
        ties = short.where(coupling[short.rows])
        self.ties = np.zeros((size, len(self.coupling)))
        self.ties[ties.columns, coupling.cumsum()[ties.rows] - 1] = ties.values

    def _plan_rounds(self, left: Entries, waiting: Array) -> tuple[Entries, Array]:
        """The rows that the rounds of elimination leave, and the private variables that are still
        in them.
        """
        self.rounds: list[Round] = []
        height = self.height
        while len(self.rounds) < MOST_ROUNDS and np.count_nonzero(waiting) > HANDFUL:
            if np.count_nonzero(chosen := Round.candidates(left, height, waiting)) <= HANDFUL:
                break
            self.rounds.append(latest := Round(left, height, chosen))
            left, height, waiting = latest.left, latest.height, waiting & ~chosen
        return left, waiting

    def _plan_core(self, left: Entries, slot: Array) -> None:
        """The rows with a stand-in become one dense matrix. The others are added up entry by entry."""
        order, left = len(self.core), left.where(slot[left.columns] >= 0)
        left = Entries(left.rows, slot[left.columns], left.values).where(
            left.rows.argsort(kind="stable")
        )
        is_dense = np.bincount(left.rows, left.columns >= order) > 0
        self.dense_rows, dense = np.flatnonzero(is_dense), left.where(is_dense[left.rows])
        dense = dense._replace(rows=is_dense.cumsum()[dense.rows] - 1)
        self.dense = dense.to_csr(len(self.dense_rows), len(self.basis)) @ self.basis
        self._scaled = np.empty(0)  # No matrix has this shape, so the first factoring makes one.
        self.sparse = Products(left.where(~is_dense[left.rows]))

    def times(self, y: Array) -> Array:
        """A @ y."""
        return self.rows @ np.concatenate([y, self.block.dot(y[self.core])])

    def combine(self, z: Array) -> Array:
        """Aᵀ @ z."""
        sums = self.columns @ z
        sums[self.core] += sums[self.width :].dot(self.block)
        return sums[: self.width]

    def factor(
        self, hessian: Array, ridge: Array | float, D: Array, low_rank: LowRank | None = None
    ) -> None:
        """Get ready to solve with H = ``hessian`` on the curved columns, plus diag(``ridge``) on
        all.
        """
        order, size = len(self.core), len(self.ties)
        ground, weights, self.inverses = total(self.bounds, D, size), D, np.zeros(size)
        ground[: self.width] += ridge
        for each in self.rounds:
            weights = each.eliminate(weights, ground, self.inverses)
        ties = (
            self.ties
            if low_rank is None
            else np.concatenate([self.ties, self.columns @ low_rank.U], axis=1)
        )

        # The columns of zeros make the product come out with room for the coupling rows.
        if self._scaled.shape != (shape := (len(self.dense), order + ties.shape[1])):
            self._scaled, self._places = np.zeros(shape), self.sparse.i * shape[1] + self.sparse.j
        np.multiply(
            self.dense, np.sqrt(weights[self.dense_rows])[:, None], out=self._scaled[:, :order]
        )
        matrix, sparse = self._scaled.T @ self._scaled, self.sparse
        np.add.at(matrix.ravel(), self._places, weights[sparse.rows] * sparse.values)
        matrix[: self.curved, : self.curved] += hessian
        diagonal = matrix.ravel()[:: len(matrix) + 1]
        diagonal[:order] += ground[self.core] + RELATIVE_RIDGE * diagonal[:order]
        if self.chain is not None:
            matrix[:order, :order] -= self.chain.eliminate(weights, ground, RELATIVE_RIDGE)

        count, self.D, self.U = (
            len(self.coupling),
            D.copy(),
            None if low_rank is None else low_rank.U,
        )
        self.D[self.coupling] = 0.0
        self.reduced_ties, self.ties_alone, side = self._reduce(ties)
        matrix[:order, order:], matrix[order:, :order] = side, side.T
        corner = matrix[order:, order:]
        corner[:] = -self.reduced_ties.T.dot(self.ties_alone)
        diagonal[order : order + count] -= 1 / D[self.coupling]
        if low_rank is not None:
            corner[count:, count:] -= low_rank.M
        self.factors: Any = dgetrf(matrix.T, overwrite_a=True) if matrix.size else (None, None, 0)
        if self.factors[2]:
            raise np.linalg.LinAlgError("the Newton system is singular")

    def solve(
        self, dual: Array, primal: Array, push: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """Δy, Δz and Δs with H Δy + Aᵀ Δz = dual, A Δy + Δs = primal and Δz = push − D Δs."""
        order, count = len(self.core), len(self.coupling)
        right = self.columns @ (self.D * primal - push)
        right[: self.width] += dual
        _, dy, on_core = self._reduce(right)
        on_ties = (
            primal[self.coupling]
            if self.U is None
            else np.concatenate([primal[self.coupling], primal.dot(self.U)])
        )
        answer = np.concatenate([on_core, on_ties - dy.dot(self.reduced_ties)])
        answer = dgetrs(*self.factors[:2], answer, trans=1)[0] if answer.size else answer

        core, multipliers = answer[:order], answer[order:]
        dy -= self.ties_alone.dot(multipliers)
        dy[self.core], dy[self.width :] = core, self.block.dot(core)
        if self.chain is not None:
            dy[self.chain.members] -= self.chain.solve(self.chain.cross @ dy)
        for each in reversed(self.rounds):
            dy -= each.ratios @ dy
        ds = primal - self.rows @ dy
        dz = push - self.D * ds
        dz[self.coupling] += multipliers[:count]
        if self.U is not None:
            dz += self.U.dot(multipliers[count:])
        return dy[: self.width], dz, ds

    def _reduce(self, right: Array) -> tuple[Array, Array, Array]:
        """A right-hand side after the rounds; how the private variables alone would meet it; and
        the core's share.
        """
        for each in self.rounds:
            right = right - each.transposed @ right
        alone, rest = (right.T * self.inverses).T, right
        if self.chain is not None:
            alone[self.chain.members] = on_chain = self.chain.solve(right[self.chain.members])
            rest = right - self.chain.transposed @ on_chain
        return right, alone, rest[self.core] + self.block.T.dot(rest[self.width :])


def _partition(
    entries: Entries, lengths: Array, width: int, equal: Array, curved: Array, apart: Array | None
) -> tuple[Array, Array]:
    """Masks of the core's variables and of the coupling rows."""
    is_long = lengths > FEW
    coupling = equal & (np.count_nonzero(equal) <= 4 * HANDFUL)
    if apart is not None:
        coupling[apart] = True
    counts = np.bincount(entries.columns, minlength=width)
    # As in a factor model: few rows, many assets.
    if 2 * np.count_nonzero(is_long) < np.count_nonzero(counts > FEW):
        coupling |= is_long
    is_core = counts - np.bincount(entries.columns[coupling.repeat(lengths)], minlength=width) > FEW
    is_core[curved] = True
    private = entries.where(np.flatnonzero(~is_core[entries.columns]))
    privates = np.bincount(private.rows, minlength=len(lengths))
    coupling |= (privates > MOST_PRIVATE) | (equal & is_long & (privates == 0))

    # A variable that only coupling rows hold in place has a pivot near zero, which would swamp
    # those rows.
    is_held = np.bincount(private.columns, (~coupling & (lengths > 1))[private.rows], width) > 0
    is_loose = ~is_held & (np.bincount(private.columns, coupling[private.rows], width) > 0)
    return is_core | (is_loose & (np.count_nonzero(is_loose) <= HANDFUL)), coupling
