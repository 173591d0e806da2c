"""Mehrotra's method for a few hundred hinges, started on the central path near the optimum.

A hinge is a row a @ y − limit = u − s with s ≥ 0 and u ≥ 0, whose multipliers z and price − z are
positive. An inequality is the same without u. So a step is one dense product, one factorisation and
little else.
"""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from cvxport.conic.hinged.program import Hinges, Point, Polyhedron
from cvxport.conic.reductions.fixed import FIXED
from cvxport.conic.solvers.interior.cones import largest
from cvxport.conic.solvers.interior.mehrotra import FLOOR, GIVE, RIDGE
from cvxport.data.checks import Array

#: From a good start it takes about nine steps, or up to forty where little of any price is paid, as
#: in a worst loss.
MOST_STEPS = 50
#: In scaled units: the least first slack of an inequality that has no multiplier, and what is left
#: of a residual.
ROOM, RESIDUAL = 0.03, 1e-10
#: Rounding error in the slope grows as the gap closes. A last step removes this much of it.
SLOPE = 1e-7
#: A step stops short of the edge by this many times the relative gap, kept between the other two.
CAUTION, MARGIN, NEAREST = 300.0, 2e-2, 1e-6


def solve_from_inside(
    polyhedron: Polyhedron, hinges: Hinges, start: Point, width: float, accuracy: float
) -> tuple[Point, Array] | None:
    """The optimum, and the share of each hinge's price that is paid there; None if the steps do not
    converge.

    ``width`` is about how far the excesses at the ``start`` are from those at the optimum.
    """
    size, equations, P = len(start.y), polyhedron.equations, polyhedron.P
    # Bounds that leave no room are equations here, and the others are rows like any.
    is_fixed, identity = polyhedron.high - polyhedron.low <= FIXED, np.eye(size)
    floored, capped = (
        np.flatnonzero(np.isfinite(side) & ~is_fixed) for side in (polyhedron.low, polyhedron.high)
    )
    fixed = np.flatnonzero(is_fixed)
    E = np.concatenate([polyhedron.A[:equations], identity[fixed]])
    e = np.concatenate([polyhedron.b[:equations], polyhedron.low[fixed]])
    A = np.concatenate(
        [polyhedron.A[equations:], -identity[floored], identity[capped], hinges.rows]
    )
    b = np.concatenate(
        [polyhedron.b[equations:], -polyhedron.low[floored], polyhedron.high[capped], hinges.limits]
    )
    height, hard = len(b), len(b) - len(hinges.limits)

    y, on_equations = start.y, np.concatenate([start.on_rows[:equations], start.on_bounds[fixed]])
    known = np.concatenate(
        [start.on_rows[equations:], -start.on_bounds[floored], start.on_bounds[capped]]
    )
    barrier = width * hinges.prices.mean()
    # s for every row, and then u.
    slacks = _central_slacks(A @ y - b, known, hinges.prices, barrier)
    multipliers = barrier / slacks
    system = _NewtonSystem(P, A, E, hard)

    for _ in range(MOST_STEPS):
        costs = polyhedron.slope(hinges.costs, y)
        dual, missed = -costs - multipliers[:height] @ A - on_equations @ E, e - E @ y
        primal = b - A @ y - slacks[:height]
        primal[hard:] += slacks[height:]
        gap = slacks @ multipliers
        error = gap / max(abs(costs @ y + hinges.prices @ slacks[height:]), FLOOR)
        if (
            error < accuracy
            and np.abs(dual).max() < SLOPE
            and np.abs(np.append(missed, primal)).max() < RESIDUAL
        ):
            # Without a limit on a variable, only a slope of rounding error proves a bound.
            if system.is_factored:
                step, _, dz = system.direction(0 * slacks, dual, 0 * missed, 0 * primal)
                on_equations, multipliers = on_equations + step[size:], multipliers + dz
                y = y if P is None else y + step[:size]
            general = len(polyhedron.b) - equations
            on_rows = np.concatenate([on_equations[:equations], multipliers[:general]])
            on_bounds = (
                on_equations[equations:] @ E[equations:]
                + multipliers[general:hard] @ A[general:hard]
            )
            return Point(y, on_rows, on_bounds), np.minimum(
                multipliers[hard:height] / hinges.prices, 1.0
            )
        if not (np.isfinite(error) and system.factor(slacks / multipliers)):
            return None

        # The predictor aims straight at a gap of 0.
        _, ds, dz = system.direction(-slacks, dual, missed, primal)
        along_primal, along_dual = _lengths(ds / slacks, dz / multipliers, 0.0, P is not None)
        left = (slacks + along_primal * ds) @ (multipliers + along_dual * dz)
        barrier, correction = (
            (left / gap) ** 3 * gap / len(slacks),
            min(2 * along_primal, 2 * along_dual, 1.0),
        )
        aim = (barrier - correction * ds * dz) / multipliers - slacks
        step, ds, dz = system.direction(aim, dual, missed, primal)
        margin = max(min(CAUTION * error, MARGIN), NEAREST)
        along_primal, along_dual = _lengths(ds / slacks, dz / multipliers, margin, P is not None)
        y, slacks = y + along_primal * step[:size], slacks + along_primal * ds
        on_equations, multipliers = (
            on_equations + along_dual * step[size:],
            multipliers + along_dual * dz,
        )
    return None


def _central_slacks(excess: Array, known: Array, prices: Array, barrier: float) -> Array:
    """Slacks whose multipliers, barrier / slack, add up to each hinge's price, and are near those
    that are known.
    """
    excess, outside, scale = excess[len(known) :], excess[: len(known)], barrier / prices
    lesser = scale + 2 * scale**2 / (np.hypot(excess, 2 * scale) + np.abs(excess))
    inequalities = np.maximum(-outside, barrier / np.maximum(known, barrier / ROOM))
    return np.concatenate(
        [inequalities, lesser + np.maximum(-excess, 0.0), lesser + np.maximum(excess, 0.0)]
    )


def _lengths(primal: Array, dual: Array, margin: float, is_tied: bool) -> tuple[float, float]:
    """The longest steps along these relative changes. A quadratic term ties the two sides together."""
    one, other = (1 / max(largest(-change) / (1 - margin), 1.0) for change in (primal, dual))
    return (min(one, other),) * 2 if is_tied else (one, other)


class _NewtonSystem:
    """For rows A, of which the first ``hard`` are inequalities and the rest hinges, and for
    equations E.
    """

    def __init__(self, P: Array | None, A: Array, E: Array, hard: int) -> None:
        self.A, self.hard, (self.height, self.size) = A, hard, A.shape
        self.fixed_part = np.diag(np.repeat([RIDGE, -GIVE], [self.size, len(E)]))
        self.fixed_part[self.size :, : self.size], self.fixed_part[: self.size, self.size :] = (
            E,
            E.T,
        )
        if P is not None:
            self.fixed_part[: self.size, : self.size] += P
        self.is_factored = False

    def factor(self, ratios: Array) -> bool:
        """Take each slack over its multiplier. Tell whether the system is regular."""
        self.ratios, both = ratios, ratios[: self.height].copy()
        both[self.hard :] += ratios[self.height :]
        self.D = 1 / both
        roots, matrix = self.A * np.sqrt(self.D)[:, None], self.fixed_part.copy()
        matrix[: self.size, : self.size] += roots.T @ roots
        *self.factors, is_singular = dgetrf(matrix.T, overwrite_a=True)
        self.is_factored = not is_singular
        return self.is_factored

    def direction(
        self, aim: Array, dual: Array, missed: Array, primal: Array
    ) -> tuple[Array, Array, Array]:
        """The changes of y with the equations' multipliers, of the slacks, and of theirs: Δs = aim
        − ratio · Δz.
        """
        push = aim[: self.height] - primal
        push[self.hard :] -= aim[self.height :]
        push *= self.D
        step = dgetrs(*self.factors, np.concatenate([dual - push @ self.A, missed]))[0]
        dz = push + self.D * (self.A @ step[: self.size])
        dz = np.concatenate([dz, -dz[self.hard :]])
        return step, aim - self.ratios * dz, dz
