"""The Newton system of an interior-point method, (H + AᵀDA) Δy = r, solved by block elimination.

A *local* variable, such as a scenario's excess loss or an asset's short part, is in only a few
rows. Local variables are eliminated, in time linear in their number. That leaves a small dense
system, which BLAS forms in one product. Its unknowns are the *core* variables, such as the assets
of a scenario model, and the multipliers of the *coupling* rows, such as a factor model's exposures.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from cvxport.conic.solvers.interior.elimination import Chain, Products, Round, total
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, row_numbers

#: A variable in at most this many rows is local, and can be eliminated cheaply. A row with more
#: than this many entries is long, and is stored as dense.
MAX_SPARSE_ENTRIES = 8
#: A row with more local variables than this is a coupling row, since eliminating them would fill
#: the matrix in.
MAX_LOCALS_PER_ROW = 3
#: A round of elimination must remove more than this many variables. Fewer cost less if they are
#: left in the dense system.
MIN_ELIMINATED = 16
#: If there are at most this many equations, all are coupling rows, which is the more accurate way.
MAX_COUPLING_EQUATIONS = 64
#: The most rounds of elimination. Local variables that remain form a chain or join the core.
MAX_ROUNDS = 3
#: The dense matrix's diagonal is raised by this fraction of itself. Near the optimum D is so large
#: that an absolute ridge is lost in rounding, and the matrix could be singular.
RELATIVE_RIDGE = 1e-15


class LowRank(NamedTuple):
    """The term U M⁻¹ Uᵀ, which is added to D."""

    U: Array
    M: Array


class TooLarge(Exception):
    """The dense system would have more rows than were allowed."""


class NewtonSystem:
    """The Newton system for the rows A, planned once and factored in each step.

    ``equal`` is a mask of the equations. H is diagonal except on the columns ``curved``, which are
    always in the core. The coupling rows are those that tie many local variables together, most
    equations, and the rows ``indefinite``, whose entry of D may be negative. Raises TooLarge if the
    dense system would have more than ``max_order`` rows.

    In each long row that is not coupling, the sum over the core variables is treated as a single
    *stand-in* variable, numbered after the real ones. All the rows to eliminate are then short.
    """

    def __init__(
        self,
        A: Any,
        equal: Array,
        curved: Array,
        indefinite: Array | None = None,
        max_order: float = np.inf,
    ) -> None:
        self.height, self.width = int(A.shape[0]), int(A.shape[1])
        self.hessian_order = len(curved)
        lengths = np.diff(A.indptr)
        entries = Entries(row_numbers(A), A.indices, A.data)
        is_core, is_coupling = partition(A, equal, curved, indefinite)
        self.coupling = np.flatnonzero(is_coupling)

        # 1. Replace the core's part of each long row by a stand-in.
        is_long = ~is_coupling & (lengths > MAX_SPARSE_ENTRIES)
        long_rows = np.flatnonzero(is_long)
        in_block = is_long.repeat(lengths) & is_core[A.indices]
        size = self.width + len(long_rows)
        stand_ins = Entries(long_rows, np.arange(self.width, size), np.ones(len(long_rows)))
        short = Entries.joined([entries.where(np.flatnonzero(~in_block)), stand_ins])
        short = short.where(short.rows.argsort(kind="stable"))
        self.rows = short.to_csr(self.height, size)
        self.columns = self.rows.T

        # 2. Plan the elimination of the local variables. Simple bounds only add to the diagonal.
        is_bound = (lengths == 1) & ~is_coupling
        squares = Entries(short.rows, short.columns, short.values**2)
        self.bounds = squares.where(is_bound[short.rows])
        waiting = np.concatenate([~is_core, np.zeros(len(long_rows), dtype=bool)])
        general = short.where(~(is_bound | is_coupling)[short.rows])
        remaining, waiting = self._plan_rounds(general, waiting)
        is_chained = _chain_among(remaining, waiting)

        # 3. The local variables that are left join the core, after the Hessian's columns.
        is_core |= (waiting & ~is_chained)[: self.width]
        is_core[curved] = False
        self.core = np.concatenate([curved, np.flatnonzero(is_core)])
        order = len(self.core)
        if order + len(self.coupling) > max_order:
            raise TooLarge

        # 4. Row slot[j] of ``basis`` gives a core variable or a stand-in j in terms of the core. So
        # it is the identity above the ``block`` of the long rows.
        kept = np.concatenate([self.core, stand_ins.columns])
        slot = np.full(size, -1)
        slot[kept] = np.arange(len(kept))
        self.basis = np.eye(len(kept), order)
        places = ((order + is_long.cumsum() - 1) * order).repeat(lengths) + slot[A.indices]
        self.basis.ravel()[places[in_block]] = A.data[in_block]
        self.block = self.basis[order:]
        self._plan_core(remaining, slot)
        self.chain = None
        if is_chained.any():
            self.chain = Chain(Products(remaining), np.flatnonzero(is_chained), slot, self.basis)

        # 5. The ``border`` is the transpose of the coupling rows, as a dense matrix.
        border = short.where(is_coupling[short.rows])
        self.border = np.zeros((size, len(self.coupling)))
        self.border[border.columns, is_coupling.cumsum()[border.rows] - 1] = border.values

    def _plan_rounds(self, entries: Entries, waiting: Array) -> tuple[Entries, Array]:
        """Plan rounds that eliminate the ``waiting`` variables. Return the rows and mask left."""
        self.rounds: list[Round] = []
        height = self.height
        while len(self.rounds) < MAX_ROUNDS and np.count_nonzero(waiting) > MIN_ELIMINATED:
            chosen = Round.candidates(entries, height, waiting)
            if np.count_nonzero(chosen) <= MIN_ELIMINATED:
                break
            latest = Round(entries, height, chosen)
            self.rounds.append(latest)
            entries, height = latest.remaining, latest.height
            waiting = waiting & ~chosen
        return entries, waiting

    def _plan_core(self, entries: Entries, slot: Array) -> None:
        """Split the remaining rows into ``dense`` ones, with a stand-in, and ``sparse`` ones."""
        entries = entries.where(slot[entries.columns] >= 0)
        entries = entries._replace(columns=slot[entries.columns])
        entries = entries.where(entries.rows.argsort(kind="stable"))
        is_dense = np.bincount(entries.rows, entries.columns >= len(self.core)) > 0
        self.dense_rows = np.flatnonzero(is_dense)
        dense = entries.where(is_dense[entries.rows])
        dense = dense._replace(rows=is_dense.cumsum()[dense.rows] - 1)
        self.dense = dense.to_csr(len(self.dense_rows), len(self.basis)) @ self.basis
        self.sparse = Products(entries.where(~is_dense[entries.rows]))
        self._scaled = np.empty(0)  # A work array, which the first factorisation allocates.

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
        """Factor H + AᵀDA, with H = hessian + diag(ridge), and ``low_rank`` added to diag(D)."""
        order, count = len(self.core), len(self.coupling)
        self.D = D.copy()
        self.D[self.coupling] = 0.0
        self.U = None if low_rank is None else low_rank.U

        # 1. Eliminate the local variables.
        size = len(self.border)
        diagonal = total(self.bounds, D, size)
        diagonal[: self.width] += ridge
        self.inverse_pivots = np.zeros(size)
        weights = D
        for each in self.rounds:
            weights = each.eliminate(weights, diagonal, self.inverse_pivots)

        # 2. Form the core's block. Each column of U borders it, as a coupling row does.
        border = self.border
        if low_rank is not None:
            border = np.concatenate([border, self.columns @ low_rank.U], axis=1)
        matrix = self._gram_matrix(weights, order + border.shape[1])
        matrix[: self.hessian_order, : self.hessian_order] += hessian
        on_diagonal = matrix.ravel()[:: len(matrix) + 1]
        on_diagonal[:order] += diagonal[self.core] + RELATIVE_RIDGE * on_diagonal[:order]
        if self.chain is not None:
            matrix[:order, :order] -= self.chain.eliminate(weights, diagonal, RELATIVE_RIDGE)

        # 3. Form the border's blocks.
        self.reduced_border, self.local_border, side = self._reduce(border)
        matrix[:order, order:] = side
        matrix[order:, :order] = side.T
        corner = matrix[order:, order:]
        corner[:] = -self.reduced_border.T.dot(self.local_border)
        on_diagonal[order : order + count] -= 1 / D[self.coupling]
        if low_rank is not None:
            corner[count:, count:] -= low_rank.M

        # 4. The matrix is indefinite, so factor it as LU. Its transpose is in LAPACK's layout.
        self.factors: Any = dgetrf(matrix.T, overwrite_a=True) if matrix.size else (None, None, 0)
        if self.factors[2]:
            raise np.linalg.LinAlgError("the Newton system is singular")

    def _gram_matrix(self, weights: Array, order: int) -> Array:
        """Σᵣ weightᵣ · rowᵣ rowᵣᵀ over the core's rows, padded with zeros to this order."""
        sparse = self.sparse
        # Zero columns in the factor give the product its padding, which saves copying it.
        if self._scaled.shape != (len(self.dense), order):
            self._scaled = np.zeros((len(self.dense), order))
            self._places = sparse.i * order + sparse.j
        roots = np.sqrt(weights[self.dense_rows])
        np.multiply(self.dense, roots[:, None], out=self._scaled[:, : len(self.core)])
        matrix = self._scaled.T @ self._scaled
        np.add.at(matrix.ravel(), self._places, weights[sparse.rows] * sparse.values)
        return matrix

    def solve(
        self, dual: Array, primal: Array, offset: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """Δy, Δz and Δs with H Δy + Aᵀ Δz = dual, A Δy + Δs = primal and Δz = offset − D Δs."""
        order, count = len(self.core), len(self.coupling)

        # 1. Eliminate the local variables from the right-hand side.
        right = self.columns @ (self.D * primal - offset)
        right[: self.width] += dual
        _, dy, on_core = self._reduce(right)
        on_border = primal[self.coupling]
        if self.U is not None:
            on_border = np.concatenate([on_border, primal.dot(self.U)])

        # 2. Solve the dense system.
        answer = np.concatenate([on_core, on_border - dy.dot(self.reduced_border)])
        answer = dgetrs(*self.factors[:2], answer, trans=1)[0] if answer.size else answer
        core, multipliers = answer[:order], answer[order:]

        # 3. Substitute back for the local variables, and then for Δs and Δz.
        dy -= self.local_border.dot(multipliers)
        dy[self.core] = core
        dy[self.width :] = self.block.dot(core)
        if self.chain is not None:
            dy[self.chain.members] -= self.chain.solve(self.chain.cross @ dy)
        for each in reversed(self.rounds):
            dy -= each.ratios @ dy
        ds = primal - self.rows @ dy
        dz = offset - self.D * ds
        dz[self.coupling] += multipliers[:count]
        if self.U is not None:
            dz += self.U.dot(multipliers[count:])
        return dy[: self.width], dz, ds

    def _reduce(self, right: Array) -> tuple[Array, Array, Array]:
        """Forward elimination of the local variables from a right-hand side, or a matrix of them.

        Return the right-hand side after the rounds; the local variables' entries of that, divided
        by their pivots; and the right-hand side that remains for the core.
        """
        for each in self.rounds:
            right = right - each.transposed @ right
        local = (right.T * self.inverse_pivots).T
        rest = right
        if self.chain is not None:
            on_chain = self.chain.solve(right[self.chain.members])
            local[self.chain.members] = on_chain
            rest = right - self.chain.transposed @ on_chain
        return right, local, rest[self.core] + self.block.T.dot(rest[self.width :])


def _chain_among(entries: Entries, waiting: Array) -> Array:
    """A mask of the ``waiting`` variables to eliminate as a chain: none, if they would be few."""
    if np.count_nonzero(waiting) > MIN_ELIMINATED:
        is_chained = Chain.among(entries, waiting)
        if np.count_nonzero(is_chained) > MIN_ELIMINATED:
            return is_chained
    return np.zeros(len(waiting), dtype=bool)


def couples_long_rows(long_rows: Any, long_columns: Any) -> bool:
    """Whether the dense system is much smaller in the long rows' multipliers than in the variables.

    That is so in a factor model, and not in a scenario model.
    """
    return bool(2 * long_rows < long_columns)


def partition(A: Any, equal: Array, curved: Array, indefinite: Array | None) -> tuple[Array, Array]:
    """Masks of the core variables and of the coupling rows, before any elimination."""
    lengths, width = np.diff(A.indptr), A.shape[1]
    is_long = lengths > MAX_SPARSE_ENTRIES
    is_coupling = equal & (np.count_nonzero(equal) <= MAX_COUPLING_EQUATIONS)
    if indefinite is not None:
        is_coupling[indefinite] = True
    counts = np.bincount(A.indices, minlength=width)
    if couples_long_rows(np.count_nonzero(is_long), np.count_nonzero(counts > MAX_SPARSE_ENTRIES)):
        is_coupling |= is_long
    in_coupling_rows = np.bincount(A.indices[is_coupling.repeat(lengths)], minlength=width)
    is_core = counts - in_coupling_rows > MAX_SPARSE_ENTRIES
    is_core[curved] = True
    places = np.flatnonzero(~is_core[A.indices])
    local = Entries(A.indptr.searchsorted(places, "right") - 1, A.indices[places], A.data[places])
    locals_in_row = np.bincount(local.rows, minlength=len(lengths))
    is_coupling |= (locals_in_row > MAX_LOCALS_PER_ROW) | (equal & is_long & (locals_in_row == 0))

    # A local variable that is only in coupling rows and bounds can have a pivot near zero, whose
    # inverse would drown those rows in rounding error. If there are few, keep them in the core.
    is_general = ~is_coupling & (lengths > 1)
    has_general_row = np.bincount(local.columns, is_general[local.rows], width) > 0
    has_coupling_row = np.bincount(local.columns, is_coupling[local.rows], width) > 0
    has_small_pivot = has_coupling_row & ~has_general_row
    if np.count_nonzero(has_small_pivot) <= MIN_ELIMINATED:
        is_core |= has_small_pivot
    return is_core, is_coupling
