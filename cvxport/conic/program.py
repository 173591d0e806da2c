"""A cone program as matrices, and the bound that a dual point proves for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array

#: "unbounded" allows that the program is infeasible as well: solvers often cannot tell.
Status = Literal["optimal", "inaccurate", "infeasible", "unbounded", "limit", "failed"]

#: The largest dual residual, in scaled units, that still counts as rounding error.
DUAL_RESIDUAL = 1e-7


class Cones(NamedTuple):
    """``count`` cones of one kind, each over ``size`` consecutive rows."""

    kind: Literal["zero", "nonnegative", "second-order", "semidefinite", "exponential", "power"]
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
    """What a numerical solver returned: a primal point y, a dual point z, and a lower bound."""

    status: Status
    y: Array = field(default_factory=lambda: np.empty(0))
    z: Array = field(default_factory=lambda: np.empty(0))
    bound: float = -np.inf
    detail: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    program: "Program | None" = None  # The one that z belongs to.

    @property
    def has_point(self) -> bool:
        return bool(self.y.size and np.isfinite(self.y).all())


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
        chosen = np.array([cone.kind == kind for cone in self.cones], dtype=bool)
        return np.repeat(chosen, [cone.size * cone.count for cone in self.cones])

    def each_cone(self) -> Iterator[tuple[str, slice]]:
        """The kind and the rows of every cone."""
        start = 0
        for run in self.cones:
            for _ in range(run.count):
                yield run.kind, slice(start, start := start + run.size)

    def aimless(self) -> "Program":
        """The same constraints with no objective."""
        return replace(self, P=sp.csr_array(self.P.shape), q=np.zeros(self.width), offset=0.0)

    @cached_property
    def bound_rows(self) -> tuple[Array, Array, Array]:
        """The inequalities on a single variable: their rows, columns and coefficients."""
        rows = np.flatnonzero((np.diff(self.A.indptr) == 1) & self.rows("nonnegative"))
        return rows, self.A.indices[self.A.indptr[rows]], self.A.data[self.A.indptr[rows]]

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
        setting = np.flatnonzero(self.b[rows] / coefficients == np.where(coefficients > 0, high[columns], low[columns]))
        return setting[np.unique(2 * columns[setting] + (coefficients[setting] > 0), return_index=True)[1]]

    def objective(self, y: Array) -> float:
        return float(y @ (self.P @ y) / 2 + self.q @ y + self.offset)

    def dual_bound(self, y: Array, z: Array) -> float:
        """The lower bound that multipliers z prove, by weak duality; −inf if they are not dual feasible."""
        value, _, charges = self.lagrangian(y, z)
        return value - float(charges.sum())

    def lagrangian(self, y: Array, z: Array) -> tuple[float, Array, Array]:
        """Its value and slope at y, and how much lower each variable could take it.

        The Lagrangian lies above its tangent at y, and the tangent is minimised over the simple bounds. A slope
        that no bound stops must be as small as rounding error. It is then charged for a move of y's own size.
        """
        z = np.where(self.rows("nonnegative"), np.maximum(z, 0), z)
        z[self.bound_rows[0]] = 0.0
        curvature, (low, high) = self.P @ y, self.box
        slope = curvature + self.q + self.A.T @ z
        room = np.where(slope > 0, y - low, high - y)
        negligible = np.abs(slope) <= DUAL_RESIDUAL * max(1, np.abs(curvature).max())
        room[negligible] = np.minimum(room, np.maximum(np.abs(y), 1))[negligible]
        # What cancels in the sum below is known only to rounding, which matters if a failed solver returns 1e60.
        rows = self.A @ y
        rounding = 1e-15 * (
            np.abs(z) @ (np.abs(rows) + np.abs(self.b)) + (np.abs(self.q) + np.abs(curvature)) @ np.abs(y)
        )
        rounding += 1e-16 * np.abs(y).max() * np.abs(z).max(initial=0)
        return self.objective(y) + float(z @ (rows - self.b) - rounding), slope, np.abs(slope) * room

    def solution(self, status: Status, y: Array, z: Array, detail: str = "") -> Solution:
        """A solver's answer, with its bound worked out here and not taken on trust."""
        if not (np.isfinite(y).all() and np.isfinite(z).all()):
            return Solution("failed", detail=detail)
        value, slope, charges = self.lagrangian(y, z)
        # The bounds take up whatever slope the other rows leave, which makes the dual point complete.
        rows, columns, coefficients = (part[self.tightest_bounds] for part in self.bound_rows)
        z = np.array(z, dtype=float)
        z[self.bound_rows[0]] = 0.0
        z[rows] = np.maximum(-slope[columns] / coefficients, 0)
        return Solution(status, y, z, value - float(charges.sum()), detail, program=self)

    def widened(self, costs: Array) -> "Program":
        """The program with new variables at the end, which have these costs."""
        if not len(costs):
            return self
        width = self.width + len(costs)
        return replace(self, P=padded(self.P, width, width), q=np.r_[self.q, costs], A=padded(self.A, width))

    def restricted(self, blocks: Sequence[Any], limits: Sequence[Array], kind: Any = "nonnegative") -> "Program":
        """The program with rows ``block @ y <= limit`` at the end, or with them in one cone of another kind."""
        count = sum(len(limit) for limit in limits)
        if not count:
            return self
        A = sp.vstack([self.A, *(padded(block, self.width) for block in blocks)], format="csr")
        return replace(self, A=A, b=np.concatenate([self.b, *limits]), cones=(*self.cones, Cones(kind, count)))

    def relaxed(self) -> "Program":
        return replace(self, integers=self.integers[:0]) if self.integers.size else self

    def fixed(self, columns: Array, values: Array) -> "Program":
        return self.restricted([selector(columns, self.width)], [values], "zero")

    def boxed(self, columns: Array, low: Array, high: Array) -> "Program":
        """The program with these bounds on these variables as well. They may be infinite."""
        above, below = np.isfinite(high), np.isfinite(low)
        blocks = [selector(columns[above], self.width), selector(columns[below], self.width, -1.0)]
        return self.restricted(blocks, [high[above], -low[below]])

    def recession(self) -> "Program":
        """The linear or conic program whose points are the directions in which this one goes on for ever."""
        flat = replace(self.relaxed(), P=sp.csr_array(self.P.shape), offset=0.0, b=np.zeros_like(self.b))
        curved = self.P[np.flatnonzero(np.diff(self.P.indptr))]
        return flat.restricted([curved], [np.zeros(curved.shape[0])], "zero")


def padded(matrix: Any, width: int, height: int | None = None) -> Any:
    """The matrix in CSR form, with empty columns and rows added up to this size."""
    matrix = sp.csr_array(matrix)
    height = matrix.shape[0] if height is None else height
    starts = np.concatenate([matrix.indptr, np.full(height - matrix.shape[0], matrix.indptr[-1])])
    return sp.csr_array((matrix.data, matrix.indices, starts), shape=(height, width))


def selector(columns: Array, width: int, factor: Array | float = 1.0) -> Any:
    """The matrix that picks these entries out of a vector, times a factor."""
    entries = np.ones(len(columns)) * factor
    return sp.csr_array((entries, columns, np.arange(len(columns) + 1)), shape=(len(columns), width))


def row_numbers(matrix: Any) -> Array:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def rescaled(matrix: Any, rows: Array | None, columns: Array) -> Any:
    """diag(rows) @ matrix @ diag(columns), for a CSR matrix."""
    entries = matrix.data * columns[matrix.indices]
    if rows is not None:
        entries *= np.repeat(rows, np.diff(matrix.indptr))
    return sp.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)
