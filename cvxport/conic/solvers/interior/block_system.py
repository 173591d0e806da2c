"""The interior-point Newton system of a program in which each asset has a small block of variables.

An asset's block may hold its weight in each period or account, or its tax lots. Apart from a few
*coupling* rows, such as factor exposures and budgets, no row joins two blocks.

The system's matrix is H + AᵀDA, where H is the objective's Hessian and D has a weight for each row:
multiplier / slack for an inequality. With B for the coupling rows, or *border*, and K for the
block-diagonal matrix H + AᵀDA of all the other rows, it is solved in the form

    [ K    Bᵀ   ] [ Δy ]
    [ B  −D⁻¹   ] [ Δz ]  =  right-hand side,

where Δz and D are those of the coupling rows. K is factored block by block. That leaves the dense
Schur complement −D⁻¹ − BK⁻¹Bᵀ, whose order is the number of coupling rows.

Two kinds of variable are in no block. *Helpers*, such as t ≥ |x|, are eliminated first. The *core*
variables, such as cash, may have pivots near zero, and so are kept in the dense system.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import connected_components

from cvxport.conic.solvers.interior.elimination import Products, Round, total
from cvxport.conic.solvers.interior.newton_system import LowRank
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, row_lengths, row_numbers, run_starts

#: A helper variable, such as that of an absolute value, is in at most this many rows of its block,
#: not counting bounds. Helpers are eliminated first, which keeps the blocks small.
MAX_HELPER_ROWS = 3
#: A helper variable is in at most this many coupling rows, such as limits on leverage and turnover.
MAX_HELPER_COUPLINGS = 2
#: The most core variables. If more qualify, only those in at most MAX_HELPER_COUPLINGS coupling
#: rows are kept, and none if those are still too many.
MAX_CORE = 64
#: Each block's diagonal is raised by this fraction of itself, so that rounding error cannot make
#: the block indefinite.
RELATIVE_RIDGE = 1e-14


class Blocks(NamedTuple):
    """A division of a program's variables into helpers, the core, and the members of blocks."""

    is_coupling: Array  # For each row.
    is_helper: Array
    core: Array  # The variables that stay in the dense system.
    members: Array  # The other variables, block after block, from the smallest blocks up.
    sizes: Array  # The size of each member's block.

    @classmethod
    def of(cls, A: Any, P: Any, is_coupling: Array) -> "Blocks":
        """The blocks that the other rows of A, and the entries of P, join the variables into."""
        height, width = A.shape
        lengths = row_lengths(A)
        is_joining = ~is_coupling & (lengths > 1)
        joining = _entries(A, is_joining)
        joining_counts = np.bincount(joining.columns, minlength=width)
        coupling_counts = np.bincount(A.indices[is_coupling.repeat(lengths)], minlength=width)
        hessian_counts = row_lengths(P)

        # A variable with no curvature, in no rows but coupling ones and bounds, can have a pivot
        # near zero. Its inverse would drown those rows in rounding error.
        is_alone = (joining_counts == 0) & (coupling_counts > 0)
        is_core = is_alone & (hessian_counts == 0)
        if np.count_nonzero(is_core) > MAX_CORE:
            is_core &= coupling_counts <= MAX_HELPER_COUPLINGS
        is_core &= np.count_nonzero(is_core) <= MAX_CORE

        may_be_helper = (joining_counts <= MAX_HELPER_ROWS) & (hessian_counts <= 1) & ~is_alone
        may_be_helper &= coupling_counts <= MAX_HELPER_COUPLINGS
        is_helper = Round.candidates(joining, height, may_be_helper)

        # The blocks are the components of a graph that links each row's variables to its first.
        firsts = A.indices[A.indptr[joining.rows]]
        ends = np.append(firsts, row_numbers(P)), np.append(joining.columns, P.indices)
        graph = sp.coo_array((np.ones(len(ends[0])), ends), shape=(width, width))
        members = np.flatnonzero(~(is_helper | is_core))
        labels = connected_components(graph, directed=False)[1][members]
        sizes = np.bincount(labels)[labels]
        order = np.lexsort((labels, sizes))
        return cls(is_coupling, is_helper, np.flatnonzero(is_core), members[order], sizes[order])


class BlockSystem:
    """The Newton system for the rows A and the Hessian P. It is used like ``NewtonSystem``."""

    def __init__(self, A: Any, P: Any, blocks: Blocks) -> None:
        height, width = A.shape
        self.rows = A
        self.columns = A.T
        self.core, self.members = blocks.core, blocks.members
        self.coupling = np.flatnonzero(blocks.is_coupling)
        lengths = row_lengths(A)
        bounds = _entries(A, ~blocks.is_coupling & (lengths == 1))
        self.bounds = bounds._replace(values=bounds.values**2)
        joining = _entries(A, ~blocks.is_coupling & (lengths > 1))
        self.helpers = Round(joining, height, blocks.is_helper)

        # The blocks of K are stored one after another, each by rows. ``root`` has the same layout,
        # and holds the inverses of their Cholesky factors, so that K⁻¹ = rootᵀ root.
        sizes = blocks.sizes
        firsts = run_starts(sizes)
        ends = np.append(firsts[1:], len(sizes))
        self.groups = list(zip(firsts.tolist(), ends.tolist(), sizes[firsts].tolist()))
        position = (np.arange(len(sizes)) - firsts.repeat(ends - firsts)) % sizes
        starts = np.append(0, sizes.cumsum())
        block_firsts = np.arange(len(sizes)) - position
        neighbours = np.arange(starts[-1]) + (block_firsts - starts[:-1]).repeat(sizes)
        layout = np.zeros(starts[-1]), self.members[neighbours], starts
        self.root = sp.csr_array(layout, shape=(len(sizes), width))
        self.root_transposed = self.root.T

        # Entry (i, j) of K is stored at row_start[i] + column_place[j].
        row_start, column_place = np.zeros((2, width), dtype=int)
        row_start[self.members] = starts[:-1]
        column_place[self.members] = position
        products = Products(self.helpers.remaining)
        places = row_start[products.i] + column_place[products.j]
        self.products = Entries(products.rows, places, products.values)
        self.diagonal_places = starts[:-1] + position
        hessian = _entries(P, row_lengths(P) > 1)
        self.hessian = np.zeros(starts[-1])
        self.hessian[row_start[hessian.rows] + column_place[hessian.columns]] = hessian.values

        # Eliminating the helpers changes only the coupling rows that they are in, so the others
        # come first and are made dense once.
        in_helpers = np.bincount(row_numbers(A)[blocks.is_helper[A.indices]], minlength=height)
        is_changed = in_helpers[self.coupling] > 0
        self.coupling = self.coupling[is_changed.argsort(kind="stable")]
        self.border = A[self.coupling]
        self.border_transposed = self.border.T
        self.unchanged_count = np.count_nonzero(~is_changed)
        unchanged = self.border[: self.unchanged_count]
        self.changed = self.border[self.unchanged_count :].T.toarray(order="C")
        self.on_members = unchanged[:, self.members].T.toarray(order="C")
        self.on_core = unchanged[:, self.core].T.toarray()

    def times(self, y: Array) -> Array:
        """A @ y."""
        return self.rows @ y

    def combine(self, z: Array) -> Array:
        """Aᵀ @ z."""
        return self.columns @ z

    def factor(
        self, hessian: Any, ridge: Array | float, D: Array, low_rank: LowRank | None = None
    ) -> None:
        """Factor H + AᵀDA, with the term U M⁻¹ Uᵀ of ``low_rank`` added to diag(D).

        H is diag(ridge) plus the rows of P that have several entries, so ``ridge`` must include
        the rest of P's diagonal. ``hessian`` is ignored; it is there to match ``NewtonSystem``.
        """
        self.D = D.copy()
        self.D[self.coupling] = 0.0
        self.U = None if low_rank is None else low_rank.U

        # 1. Eliminate the helpers, and form the blocks.
        width = self.rows.shape[1]
        diagonal = total(self.bounds, D, width) + ridge
        self.inverse_pivots = np.zeros(width)
        weights = self.helpers.eliminate(D, diagonal, self.inverse_pivots)
        K = self.hessian + total(self.products, weights, len(self.hessian))
        K[self.diagonal_places] += diagonal[self.members]
        K[self.diagonal_places] *= 1 + RELATIVE_RIDGE

        # 2. Eliminate the helpers from the border. Each column of U joins it, as a coupling row.
        changed = self.changed
        if low_rank is not None:
            self.low_rank_border = self.columns @ low_rank.U
            changed = np.concatenate([changed, self.low_rank_border], axis=1)
        changed = changed - self.helpers.transposed @ changed
        first = self.unchanged_count
        order = first + changed.shape[1]
        if self.on_members.shape[1] < order:
            self.on_members = np.pad(
                self.on_members, [(0, 0), (0, order - self.on_members.shape[1])]
            )
        self.on_members[:, first:order] = changed[self.members]

        # 3. Form BK⁻¹Bᵀ.
        half = self._factor_blocks(K, self.on_members[:, :order])
        schur = half.T @ half
        schur[first:, first:] += (changed.T * self.inverse_pivots) @ changed

        # 4. Factor the dense system. It is indefinite, so as LU.
        count = len(self.coupling)
        schur[range(count), range(count)] += 1 / D[self.coupling]
        if low_rank is not None:
            schur[count:, count:] += low_rank.M
        side = np.concatenate([self.on_core, changed[self.core]], axis=1)
        matrix = np.block([[np.diag(diagonal[self.core]), side], [side.T, -schur]])
        self.factors: Any = dgetrf(matrix.T, overwrite_a=True) if matrix.size else (None, None, 0)
        if self.factors[2]:
            raise np.linalg.LinAlgError("the Newton system is singular")

    def _factor_blocks(self, K: Array, border: Array) -> Array:
        """Fill in ``root`` from the blocks K, a size at a time, and return root @ ``border``."""
        half = np.empty(border.shape)
        for first, end, size in self.groups:
            entries = slice(self.root.indptr[first], self.root.indptr[end])
            if size == 1:  # LAPACK's overhead for each block would be most of the time.
                roots: Array = K[entries] ** -0.5
                np.multiply(border[first:end], roots[:, None], out=half[first:end])
            else:
                roots = np.linalg.inv(np.linalg.cholesky(K[entries].reshape(-1, size, size)))
                shape = len(roots), size, border.shape[1]
                np.matmul(
                    roots, border[first:end].reshape(shape), out=half[first:end].reshape(shape)
                )
            self.root.data[entries] = roots.ravel()
        return half

    def solve(
        self, dual: Array, primal: Array, offset: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """Δy, Δz and Δs with H Δy + Aᵀ Δz = dual, A Δy + Δs = primal and Δz = offset − D Δs."""
        count = len(self.coupling)

        # 1. Eliminate the blocks from the right-hand side.
        right = self.columns @ (self.D * primal - offset) + dual
        dy = self._solve_blocks(right)
        parts = [right[self.core], primal[self.coupling] - self.border @ dy]
        if self.U is not None:
            parts.append(primal.dot(self.U) - dy.dot(self.low_rank_border))

        # 2. Solve the dense system.
        answer = np.concatenate(parts)
        answer = dgetrs(*self.factors[:2], answer, trans=1)[0] if answer.size else answer
        core, multipliers = answer[: len(self.core)], answer[len(self.core) :]

        # 3. Substitute back for the blocks, and then for Δs and Δz.
        right -= self.border_transposed @ multipliers[:count]
        if self.U is not None:
            right -= self.low_rank_border.dot(multipliers[count:])
        dy = self._solve_blocks(right)
        dy[self.core] = core
        ds = primal - self.rows @ dy
        dz = offset - self.D * ds
        dz[self.coupling] += multipliers[:count]
        if self.U is not None:
            dz += self.U.dot(multipliers[count:])
        return dy, dz, ds

    def _solve_blocks(self, right: Array) -> Array:
        """K⁻¹ @ right on the helpers and the members, and zero on the core."""
        right = right - self.helpers.transposed @ right
        y = right * self.inverse_pivots + self.root_transposed @ (self.root @ right)
        return y - self.helpers.ratios @ y


def _entries(matrix: Any, rows: Array) -> Entries:
    """The entries of a CSR matrix in this mask of rows."""
    numbers = np.flatnonzero(rows)
    part = matrix[numbers]
    return Entries(numbers.repeat(row_lengths(part)), part.indices.astype(int), part.data)
