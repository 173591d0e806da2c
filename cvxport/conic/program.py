"""A cone program as matrices, and what a solver returns for it."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.data.sparse import (
    padded,
    row_lengths,
    row_numbers,
    run_starts,
    selector,
    stacked,
)

#: The status that a numerical solver reports, which is not a proof. "unbounded" means unbounded or
#: infeasible, since solvers often cannot tell which.
Status = Literal["optimal", "inaccurate", "infeasible", "unbounded", "limit", "failed"]
#: Why an iterative solver stopped before its tolerance: it met only a looser one, it made no
#: progress, or its iterates went to infinity.
Shortfall = Literal["almost solved", "stalled", "diverged"]
#: The kinds of cone, in the order in which a compiler writes their rows.
KINDS = ("zero", "nonnegative", "second-order", "semidefinite", "exponential", "power", "entropic")
#: The cones whose rows are linear equations and linear inequalities.
LINEAR_KINDS = ("zero", "nonnegative")


class Cones(NamedTuple):
    """A run of ``count`` cones of one kind, each over ``size`` consecutive rows.

    A power cone is the set of (x, z) with Π xⱼ^pⱼ ≥ |z|, and an entropic cone is the set of (t, g)
    with Σ pⱼ exp(−gⱼ / t) ≤ 1. In both, p is ``exponents``.
    """

    kind: Literal[
        "zero", "nonnegative", "second-order", "semidefinite", "exponential", "power", "entropic"
    ]
    size: int
    count: int = 1  # type: ignore[assignment]
    exponents: tuple[float, ...] = ()


class Affine(NamedTuple):
    """The map y ↦ matrix @ y + offset. Any entries of y beyond the matrix's columns are ignored."""

    matrix: Any
    offset: Array

    def at(self, y: Array) -> Array:
        return self.matrix @ y[: self.matrix.shape[1]] + self.offset


@dataclass(frozen=True)
class Solution:
    """What a numerical solver returned: a primal point y and a dual point z."""

    status: Status
    y: Array = field(default_factory=lambda: np.empty(0))
    z: Array = field(default_factory=lambda: np.empty(0))
    #: A lower bound on the optimum: −inf until ``proof`` has derived one from z, and +inf if the
    #: program is proven infeasible. An integer solver has no z, and reports its own bound here.
    bound: float = -np.inf
    #: The solver's own account of how it ended, for error messages only.
    detail: str = ""
    shortfall: Shortfall | None = None
    #: The work done, such as the number of iterations, by name.
    counts: dict[str, int] = field(default_factory=dict)
    #: The program whose rows z has multipliers for.
    program: "Program | None" = None
    #: Whether ``bound`` was reported by a solver, and not proven from z.
    is_trusted: bool = False

    @property
    def has_point(self) -> bool:
        return bool(self.y.size and np.isfinite(self.y).all())

    @property
    def is_infeasible(self) -> bool:
        return self.bound == np.inf


@dataclass(frozen=True)
class Program:
    """The cone program: minimise ½ yᵀPy + qᵀy + offset subject to b − Ay ∈ cones."""

    P: Any
    q: Array
    offset: float
    A: Any
    b: Array
    cones: tuple[Cones, ...]
    #: The columns of the variables that must be whole numbers.
    integers: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    #: Bounds on the absolute rounding errors in the leading entries of b, which were computed from
    #: the user's constants. Entries of b beyond the length of this array are exact.
    errors: Array = field(default_factory=lambda: np.empty(0))

    @property
    def width(self) -> int:
        """The number of variables."""
        return len(self.q)

    @property
    def is_polyhedral(self) -> bool:
        return all(cone.kind in LINEAR_KINDS for cone in self.cones)

    @property
    def is_linear(self) -> bool:
        return self.is_polyhedral and not self.P.nnz

    def rows(self, kind: str) -> Array:
        """A mask of the rows in cones of this kind."""
        return self._kinds == KINDS.index(kind)

    @cached_property
    def _kinds(self) -> Array:
        kinds = np.array([KINDS.index(cone.kind) for cone in self.cones], dtype=np.int8)
        return kinds.repeat([cone.size * cone.count for cone in self.cones])

    @cached_property
    def entry_rows(self) -> Array:
        """The row of each stored entry of A."""
        return row_numbers(self.A)

    @cached_property
    def column_lengths(self) -> Array:
        """The number of stored entries that each variable has in A and P together."""
        return np.bincount(self.A.indices, minlength=self.width) + row_lengths(self.P)

    @cached_property
    def transposed(self) -> Any:
        return self.A.T

    @cached_property
    def sizes(self) -> tuple[Any, Any, Array]:
        """|Aᵀ|, |P|, and the diagonal of P with zeros for variables that have cross terms."""
        if not self.P.nnz:
            return abs(self.transposed), self.P, np.zeros(self.width)
        separable_diagonal = self.P.diagonal() * (row_lengths(self.P) == 1)
        return abs(self.transposed), abs(self.P), separable_diagonal

    def each_cone(self) -> Iterator[tuple[str, slice]]:
        """The kind and the rows of every cone."""
        start = 0
        for run in self.cones:
            for _ in range(run.count):
                yield run.kind, slice(start, start + run.size)
                start += run.size

    def runs(self) -> Iterator[tuple[Cones, Array]]:
        """Each run of nonlinear cones, with its row numbers in an array of shape (count, size)."""
        start = 0
        for run in self.cones:
            end = start + run.size * run.count
            if run.kind not in LINEAR_KINDS:
                yield run, np.arange(start, end).reshape(run.count, run.size)
            start = end

    def feasibility_problem(self) -> "Program":
        """The same constraints with no objective."""
        return replace(self, P=sp.csr_array(self.P.shape), q=np.zeros(self.width), offset=0.0)

    @cached_property
    def bound_rows(self) -> tuple[Array, Array, Array]:
        """The rows, columns and coefficients of the simple bounds: inequalities on one variable."""
        rows = ((row_lengths(self.A) == 1) & self.rows("nonnegative")).nonzero()[0]
        entries = self.A.indptr[rows]
        return rows, self.A.indices[entries], self.A.data[entries]

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The tightest lower and upper bounds on y among the simple bounds; infinite if none."""
        rows, columns, coefficients = self.bound_rows
        limits = self.b[rows] / coefficients + 0.0  # Adding zero turns −0.0 into 0.0.
        is_upper = coefficients > 0
        low = np.full(self.width, -np.inf)
        high = np.full(self.width, np.inf)
        np.maximum.at(low, columns[~is_upper], limits[~is_upper])
        np.minimum.at(high, columns[is_upper], limits[is_upper])
        return low, high

    @cached_property
    def tightest_bounds(self) -> Array:
        """The positions in ``bound_rows`` of one row for each finite bound in ``box``."""
        rows, columns, coefficients = self.bound_rows
        low, high = self.box
        is_upper = coefficients > 0
        tightest = np.where(is_upper, high[columns], low[columns])
        attaining = (self.b[rows] / coefficients == tightest).nonzero()[0]
        # If several rows give the same bound on the same side of a variable, take the first.
        sides = (2 * columns + is_upper)[attaining]
        order = sides.argsort(kind="stable")
        return attaining[order[run_starts(sides[order])]]

    def objective(self, y: Array) -> float:
        return float(y @ (self.P @ y) / 2 + self.q @ y + self.offset)

    def slope(self, y: Array, z: Array) -> Array:
        """The Lagrangian's gradient Py + q + Aᵀz."""
        linear = self.q + self.transposed @ z
        return linear + self.P @ y if self.P.nnz else linear

    def completed_dual(self, y: Array, z: Array) -> Array:
        """z with the simple bounds' multipliers chosen to cancel the Lagrangian's gradient at y."""
        z = np.array(z, dtype=float)
        z[self.bound_rows[0]] = 0.0
        slope = self.slope(y, z)
        rows, columns, coefficients = (part[self.tightest_bounds] for part in self.bound_rows)
        z[rows] = np.maximum(-slope[columns] / coefficients, 0)
        return z

    def widened(self, costs: Array) -> "Program":
        """The program with new variables at the end, which have these costs."""
        if not len(costs):
            return self
        width = self.width + len(costs)
        return replace(
            self,
            P=padded(self.P, width, width),
            q=np.concatenate([self.q, costs]),
            A=padded(self.A, width),
        )

    def restricted(
        self, blocks: Sequence[Any], limits: Sequence[Array], kind: Any = "nonnegative"
    ) -> "Program":
        """The program with the rows ``block @ y <= limit`` appended.

        If another ``kind`` is given, ``limit − block @ y`` must lie in one cone of that kind.
        """
        return self.in_cones(blocks, limits, [Cones(kind, sum(len(limit) for limit in limits))])

    def in_cones(
        self, blocks: Sequence[Any], limits: Sequence[Array], cones: Sequence[Cones]
    ) -> "Program":
        """The program with rows at the end that put ``limit − block @ y`` in these cones."""
        cones = [cone for cone in cones if cone.size]
        if not cones:
            return self
        A = stacked([self.A, *blocks], self.width)
        return replace(self, A=A, b=np.concatenate([self.b, *limits]), cones=(*self.cones, *cones))

    def with_costs(self, q: Array, offset: float) -> "Program":
        """The program with another q and offset. The cached properties do not depend on them."""
        twin = copy.copy(self)
        vars(twin).update(q=q, offset=offset)
        return twin

    def with_limits(self, b: Array) -> "Program":
        """The program with another right-hand side."""
        return replace(self, b=b)

    @property
    def all_errors(self) -> Array:
        """``errors``, padded with zeros to the length of b."""
        return np.concatenate([self.errors, np.zeros(len(self.b) - len(self.errors))])

    def is_like(self, other: "Program") -> bool:
        """Whether all fields except b are the same objects, as after ``with_limits``."""
        return all(
            getattr(self, each.name) is getattr(other, each.name)
            for each in fields(self)
            if each.name != "b"
        )

    def relaxed(self) -> "Program":
        """The continuous relaxation."""
        return replace(self, integers=self.integers[:0]) if self.integers.size else self

    def boxed(self, columns: Array, low: Array, high: Array) -> "Program":
        """The program with the bounds low ≤ y[columns] ≤ high added. Infinite ones add no row."""
        has_upper = np.isfinite(high)
        has_lower = np.isfinite(low)
        upper_columns = columns[has_upper]
        lower_columns = columns[has_lower]
        signs = np.array([1.0, -1.0]).repeat([len(upper_columns), len(lower_columns)])
        rows = selector(np.concatenate([upper_columns, lower_columns]), self.width, signs)
        return self.restricted([rows], [high[has_upper], -low[has_lower]])

    def keeping(self, kept: Array) -> "Program":
        """The program with only the rows in the mask ``kept``.

        The mask must keep all the rows of a nonlinear cone, or none of them.
        """
        cones = []
        start = 0
        for run in self.cones:
            end = start + run.size * run.count
            kept_count = int(np.count_nonzero(kept[start:end]))
            if kept_count and run.kind in LINEAR_KINDS:
                cones.append(Cones(run.kind, kept_count))
            elif kept_count:
                cones.append(run._replace(count=kept_count // run.size))
            start = end
        errors = self.errors[kept[: len(self.errors)]]
        return replace(self, A=self.A[kept], b=self.b[kept], cones=tuple(cones), errors=errors)

    def recession(self) -> "Program":
        """The program over recession directions d: minimise qᵀd subject to −Ad ∈ cones, Pd = 0."""
        no_quadratic = sp.csr_array(self.P.shape)
        homogeneous = replace(self.relaxed(), P=no_quadratic, offset=0.0, b=np.zeros_like(self.b))
        nonzero_rows = self.P[np.flatnonzero(np.diff(self.P.indptr))]
        return homogeneous.restricted([nonzero_rows], [np.zeros(nonzero_rows.shape[0])], "zero")


def triangle_places(size: int) -> tuple[Array, Array, Array]:
    """The row, column and factor of each of the ``size`` entries of a semidefinite cone.

    The cone stores the lower triangle of a symmetric matrix. Entries off the diagonal are
    multiplied by √2, so that the dot product of two triangles is the trace inner product.
    """
    i, j = np.tril_indices(math.isqrt(2 * size))
    return i, j, np.where(i == j, 1.0, np.sqrt(2))


def from_triangle(triangle: Array) -> Array:
    i, j, factors = triangle_places(len(triangle))
    matrix = np.zeros((i[-1] + 1,) * 2)
    matrix[i, j] = matrix[j, i] = triangle / factors
    return matrix


def to_triangle(matrix: Array) -> Array:
    i, j, factors = triangle_places(len(matrix) * (len(matrix) + 1) // 2)
    return matrix[i, j] * factors
