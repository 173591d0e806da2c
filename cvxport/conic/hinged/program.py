"""A polyhedral program with a sum of hinges added to its objective, in dense matrices."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from cvxport.conic.program import Program
from cvxport.conic.solvers.daqp import sides
from cvxport.data.checks import Array

#: A band has this many hinges for each variable that is off its bounds, and this many more.
BAND_PER_VARIABLE, LEAST_BAND = 3, 80
#: In scaled units, a variable this near a bound counts as on it, and one within HAIR is put there.
ON_BOUND, HAIR = 1e-7, 1e-8
#: An equation is left out if the others give it but for this share. If it clashes with them, the
#: judge will object.
DEPENDENT = 1e-13


class Hinges(NamedTuple):
    """The function costs @ y + Σⱼ pricesⱼ · max(rowsⱼ @ y − limitsⱼ, 0), for positive prices.

    The rows should be about equally long, so that a move of y changes each *excess*, row @ y −
    limit, about equally.
    """

    costs: Array
    rows: Array
    limits: Array
    prices: Array

    def excess(self, y: Array) -> Array:
        return self.rows @ y - self.limits

    def keeping(self, kept: Array, paid: Array) -> "Hinges":
        """A lower bound with the ``kept`` hinges only, up to a constant. Others count as linear if
        ``paid``.
        """
        costs = self.costs + (self.prices * paid) @ self.rows
        return Hinges(costs, self.rows.take(kept, axis=0), self.limits[kept], self.prices[kept])


@dataclass(frozen=True)
class Polyhedron:
    """Bounds low ≤ y ≤ high and rows A y ≤ b, of which the first are ``equations``; and the
    objective's matrix P.
    """

    low: Array
    high: Array
    A: Array
    b: Array
    equations: int
    P: Array | None
    general: Array  # The program's number for each row.

    @classmethod
    def of(cls, program: Program) -> "Polyhedron":
        is_equation, is_general = program.rows("zero"), np.ones(len(program.b), dtype=bool)
        is_general[program.bound_rows[0]] = False
        A, P = program.A.toarray(), program.P.toarray() if program.P.nnz else None
        equations = np.flatnonzero(is_equation)[_independent(A[is_equation])]
        general = np.concatenate([equations, np.flatnonzero(is_general & ~is_equation)])
        return cls(*program.box, A[general], program.b[general], len(equations), P, general)

    def with_limits_of(self, program: Program) -> "Polyhedron":
        """For a program that differs from this one's only in its right-hand side."""
        return Polyhedron(
            *program.box, self.A, program.b[self.general], self.equations, self.P, self.general
        )

    @cached_property
    def sides(self) -> tuple[Array, Array, Array]:
        """The limits as DAQP takes them."""
        return sides(self.low, self.high, self.b, np.arange(len(self.b)) < self.equations)

    def slope(self, costs: Array, y: Array) -> Array:
        """The gradient at y of these costs and the quadratic term."""
        return costs if self.P is None else costs + self.P @ y

    def snapped(self, y: Array) -> Array:
        """The point without the hair's breadth that an interior-point method keeps from the bounds."""
        return np.where(
            y <= self.low + HAIR, self.low, np.where(y >= self.high - HAIR, self.high, y)
        )

    def free_at(self, y: Array) -> int:
        """How many variables are off their bounds."""
        return int(np.count_nonzero((y > self.low + ON_BOUND) & (y < self.high - ON_BOUND)))

    def band_at(self, y: Array) -> int:
        return band_for(self.free_at(y))


def _independent(rows: Array) -> Array:
    """The numbers of rows that span them all. With a budget beside every sector's total, DAQP may
    see a clash.
    """
    if len(rows) < 2:
        return np.arange(len(rows))
    triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    return np.sort(order[: np.count_nonzero(sizes > DEPENDENT * sizes[0])])


def band_for(free: int) -> int:
    """About as many hinges end on their corners as there are free variables. The band is a few
    times that.
    """
    return BAND_PER_VARIABLE * free + LEAST_BAND


def length_of(change: Array) -> float:
    """The root mean square of a change in the excesses."""
    return float(np.sqrt(change @ change / len(change)))


class Point(NamedTuple):
    """A point, the multipliers of a polyhedron's rows A, and those of its bounds, which are
    negative at a floor.
    """

    y: Array
    on_rows: Array
    on_bounds: Array
