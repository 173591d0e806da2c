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

#: A solver's word, which proves nothing. "unbounded" allows that the program is infeasible: solvers
#: often cannot tell.
Status = Literal["optimal", "inaccurate", "infeasible", "unbounded", "limit", "failed"]
#: Why an iterative solver stopped short: within its looser tolerances, making no progress, or
#: running off to infinity.
Shortfall = Literal["almost solved", "stalled", "diverged"]
KINDS = ("zero", "nonnegative", "second-order", "semidefinite", "exponential", "power", "entropic")


class Cones(NamedTuple):
    """``count`` cones of one kind, each over ``size`` consecutive rows.

    An entropic cone is the (t, g) with Σ pⱼ exp(−gⱼ / t) ≤ 1, where the probabilities p are its
    ``exponents``.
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
    """What a numerical solver returned: a primal point y and a dual point z.

    ``bound`` stays at −inf until the judge has proven one, and +inf is a proof of infeasibility.
    Only a solver's own tree search, which has no dual point to show, sets it itself.
    """

    status: Status
    y: Array = field(default_factory=lambda: np.empty(0))
    z: Array = field(default_factory=lambda: np.empty(0))
    bound: float = -np.inf
    detail: str = ""  # For messages only.
    shortfall: Shortfall | None = None
    counts: dict[str, int] = field(default_factory=dict)
    program: "Program | None" = None  # The one that z belongs to.
    is_trusted: bool = False  # Whether the bound is a solver's own word.

    @property
    def has_point(self) -> bool:
        return bool(self.y.size and np.isfinite(self.y).all())

    @property
    def is_infeasible(self) -> bool:
        return self.bound == np.inf


@dataclass(frozen=True)
class Program:
    """Minimise ½ yᵀPy + qᵀy + offset subject to b − Ay ∈ cones, with whole numbers in ``integers``."""

    P: Any
    q: Array
    offset: float
    A: Any
    b: Array
    cones: tuple[Cones, ...]
    integers: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    #: The rounding error that the first entries of b may have, from the user's constants. The
    #: others are exact.
    errors: Array = field(default_factory=lambda: np.empty(0))

    @property
    def width(self) -> int:
        return len(self.q)

    @property
    def is_polyhedral(self) -> bool:
        return all(cone.kind in ("zero", "nonnegative") for cone in self.cones)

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
        """How many entries each variable has in A and in P."""
        return np.bincount(self.A.indices, minlength=self.width) + row_lengths(self.P)

    @cached_property
    def transposed(self) -> Any:
        return self.A.T

    @cached_property
    def sizes(self) -> tuple[Any, Any, Array]:
        """|Aᵀ| and |P|, and the diagonal of P where a variable curves on its own."""
        if not self.P.nnz:
            return abs(self.transposed), self.P, np.zeros(self.width)
        return (
            abs(self.transposed),
            abs(self.P),
            self.P.diagonal() * (row_lengths(self.P) == 1),
        )

    def each_cone(self) -> Iterator[tuple[str, slice]]:
        """The kind and the rows of every cone."""
        start = 0
        for run in self.cones:
            for _ in range(run.count):
                yield run.kind, slice(start, start := start + run.size)

    def runs(self) -> Iterator[tuple[Cones, Array]]:
        """Each run of cones that are not linear, and its row numbers as a matrix with a line for
        each cone.
        """
        end = 0
        for run in self.cones:
            start, end = end, end + run.size * run.count
            if run.kind not in ("zero", "nonnegative"):
                yield run, np.arange(start, end).reshape(run.count, run.size)

    def feasibility_problem(self) -> "Program":
        """The same constraints with no objective."""
        return replace(self, P=sp.csr_array(self.P.shape), q=np.zeros(self.width), offset=0.0)

    @cached_property
    def bound_rows(self) -> tuple[Array, Array, Array]:
        """The inequalities on a single variable: their rows, columns and coefficients."""
        rows = ((row_lengths(self.A) == 1) & self.rows("nonnegative")).nonzero()[0]
        entries = self.A.indptr[rows]
        return rows, self.A.indices[entries], self.A.data[entries]

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The lower and upper limits that ``bound_rows`` put on y."""
        rows, columns, coefficients = self.bound_rows
        limits, above = self.b[rows] / coefficients + 0.0, coefficients > 0
        low, high = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        np.maximum.at(low, columns[~above], limits[~above])
        np.minimum.at(high, columns[above], limits[above])
        return low, high

    @cached_property
    def tightest_bounds(self) -> Array:
        """The positions in ``bound_rows`` of one row for each finite limit of ``box``."""
        (rows, columns, coefficients), (low, high) = self.bound_rows, self.box
        above = coefficients > 0
        setting = (
            self.b[rows] / coefficients == np.where(above, high[columns], low[columns])
        ).nonzero()[0]
        limits = (2 * columns + above)[setting]
        order = limits.argsort(kind="stable")
        return setting[order[run_starts(limits[order])]]

    def objective(self, y: Array) -> float:
        return float(y @ (self.P @ y) / 2 + self.q @ y + self.offset)

    def slope(self, y: Array, z: Array) -> Array:
        """The Lagrangian's gradient Py + q + Aᵀz."""
        linear = self.q + self.transposed @ z
        return linear + self.P @ y if self.P.nnz else linear

    def completed_dual(self, y: Array, z: Array) -> Array:
        """z with the simple bounds taking up whatever slope the other rows leave."""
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
        """The program with rows ``block @ y <= limit`` at the end, or with them in one cone of
        another kind.
        """
        return self.in_cones(blocks, limits, [Cones(kind, sum(len(limit) for limit in limits))])

    def in_cones(
        self, blocks: Sequence[Any], limits: Sequence[Array], cones: Sequence[Cones]
    ) -> "Program":
        """The program with rows at the end that put ``limit − block @ y`` in these cones."""
        if not (cones := [cone for cone in cones if cone.size]):
            return self
        A = stacked([self.A, *blocks], self.width)
        return replace(self, A=A, b=np.concatenate([self.b, *limits]), cones=(*self.cones, *cones))

    def with_costs(self, q: Array, offset: float) -> "Program":
        """The program with another linear part. What has been worked out about its rows is kept."""
        twin = copy.copy(self)
        vars(twin).update(q=q, offset=offset)
        return twin

    def with_limits(self, b: Array) -> "Program":
        """The program with another right-hand side."""
        return replace(self, b=b)

    @property
    def all_errors(self) -> Array:
        """``errors``, with an entry for every row."""
        return np.concatenate([self.errors, np.zeros(len(self.b) - len(self.errors))])

    def is_like(self, other: "Program") -> bool:
        """Whether the two share everything but the right-hand side, as after ``with_limits``."""
        return all(
            getattr(self, each.name) is getattr(other, each.name)
            for each in fields(self)
            if each.name != "b"
        )

    def relaxed(self) -> "Program":
        return replace(self, integers=self.integers[:0]) if self.integers.size else self

    def boxed(self, columns: Array, low: Array, high: Array) -> "Program":
        """The program with these bounds on these variables as well. They may be infinite."""
        above, below = np.isfinite(high), np.isfinite(low)
        capped, floored = columns[above], columns[below]
        signs = np.array([1.0, -1.0]).repeat([len(capped), len(floored)])
        rows = selector(np.concatenate([capped, floored]), self.width, signs)
        return self.restricted([rows], [high[above], -low[below]])

    def keeping(self, kept: Array) -> "Program":
        """The program with only the rows in this mask. Other cones than linear ones go or stay by
        the run.
        """
        cones, start = [], 0
        for run in self.cones:
            left = int(np.count_nonzero(kept[start : (start := start + run.size * run.count)]))
            if left:
                cones.append(Cones(run.kind, left) if run.kind in ("zero", "nonnegative") else run)
        errors = self.errors[kept[: len(self.errors)]]
        return replace(self, A=self.A[kept], b=self.b[kept], cones=tuple(cones), errors=errors)

    def recession(self) -> "Program":
        """The linear or conic program whose points are the directions in which this one goes on for
        ever.
        """
        flat = replace(
            self.relaxed(), P=sp.csr_array(self.P.shape), offset=0.0, b=np.zeros_like(self.b)
        )
        curved = self.P[np.flatnonzero(np.diff(self.P.indptr))]
        return flat.restricted([curved], [np.zeros(curved.shape[0])], "zero")


def triangle_places(size: int) -> tuple[Array, Array, Array]:
    """The row, column and factor of each entry of a semidefinite cone. √2 keeps inner products as
    they are.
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
