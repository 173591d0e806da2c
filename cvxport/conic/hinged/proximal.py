"""The proximal point method (Rockafellar, 1976) for a few hundred hinges in a few dozen variables.

Each round minimises weight · objective + ½‖y − last‖² in the norm of the hinges' own curvature. DAQP takes a hinge as a
soft row, which may be broken at its price. The weight grows from round to round, so each takes a few pivots from the
last, and a linear program ends at its exact optimum.
"""

import daqp
import numpy as np

from cvxport.conic.hinged.program import Hinges, Point, Polyhedron
from cvxport.conic.solvers.daqp import ACCURACY, BROKEN, INFINITY, SOFT, SOLVED, most_steps
from cvxport.data.checks import Array

MOST_ROUNDS = 16
#: The objective's first weight, its growth and its limit. Longer leaps cost more pivots than they save rounds.
FIRST_WEIGHT, GROWTH, MOST_WEIGHT = 100.0, 3.0, 1e5
#: Beside the steepest cost, the proximal term's slope at which the weight stops growing, and that at which it ends.
SETTLING, SETTLED = 1e-9, 1e-12
#: It gives up once it has moved this many widths, as where the band has no optimum.
ASTRAY = 8
#: Every variable is given this share of the average curvature as well.
RIDGE = 1e-2
#: A soft row's price rises with its excess at this rate. DAQP tells by that rise whether the row is broken, so the
#: rate must stay far above its tolerance for multipliers.
RISE, DUAL_TOLERANCE = 1e-8, 1e-16


def solve_by_pivots(polyhedron: Polyhedron, hinges: Hinges, start: Point, width: float) -> tuple[Point, Array] | None:
    """The optimum, and the share of each hinge's price that is paid there; None if DAQP fails or y does not settle.

    ``width`` is about how far the excesses at the ``start`` are from those at the optimum.
    """
    rounds, weight = _Rounds(polyhedron, hinges, start, width), FIRST_WEIGHT
    first, astray = rounds.excess, ASTRAY * width * len(hinges.prices)
    for _ in range(MOST_ROUNDS):
        before = rounds.y
        if (multipliers := rounds.solve(weight)) is None or np.abs(rounds.excess - first).sum() > astray:
            return None
        slope = np.abs(rounds.metric @ (rounds.y - before)).max() / weight
        if slope <= SETTLED * rounds.steepest:
            # A great weight gives the multipliers their digits, and costs the point its own. A light one restores them.
            rounds.solve(1.0)
            return rounds.answer(multipliers)
        if rounds.pivots_left < 0:  # Ties make it crawl.
            return None
        if slope > SETTLING * rounds.steepest:
            weight = min(GROWTH * weight, MOST_WEIGHT)
    return None


class _Rounds:
    """The band in one model of DAQP's. Its tolerances are absolute, so the objective is scaled to a curvature of 1."""

    def __init__(self, polyhedron: Polyhedron, hinges: Hinges, start: Point, width: float) -> None:
        roots = hinges.rows * np.sqrt(hinges.prices / width)[:, None]
        curvature, count = roots.T @ roots, len(roots)
        self.unit = curvature.diagonal().mean()
        self.metric = curvature / self.unit + RIDGE * np.eye(len(curvature))
        self.P = None if polyhedron.P is None else polyhedron.P / self.unit

        # Every broken row slows DAQP. So one that is broken at the start is turned round: max(e, 0) = e + max(−e, 0).
        excess = hinges.excess(start.y)
        self.y, self.is_turned, self.excess = start.y, excess > 0, -np.abs(excess)
        signs, costs = 1.0 - 2 * self.is_turned, hinges.costs + (hinges.prices * self.is_turned) @ hinges.rows
        rows, limits = hinges.rows * signs[:, None], hinges.limits * signs
        self.hinges = Hinges(costs / self.unit, rows, limits, hinges.prices / self.unit)
        self.steepest = max(np.abs(self.hinges.costs).max(), self.hinges.prices.max())

        soft = limits, np.full(count, -INFINITY), np.full(count, SOFT, dtype=np.int32)
        self.rows = np.concatenate([polyhedron.A, rows]), *map(np.concatenate, zip(polyhedron.sides, soft))
        self.start: Array | None = np.concatenate([start.on_bounds, start.on_rows, np.zeros(count)])
        self.model, self.hard, self.pivots_left = daqp.Model(), len(self.start) - count, most_steps(len(self.start))
        self.model.settings = {"primal_tol": ACCURACY, "dual_tol": DUAL_TOLERANCE, "iter_limit": self.pivots_left}
        self.linear, self.inverse_quadratic = np.zeros(len(self.start)), np.ones(len(self.start))

    def solve(self, weight: float) -> Array | None:
        """Move y by one round. Return DAQP's multipliers for a weight of 1; or None, and leave y where it is."""
        model, hinges, hard = self.model, self.hinges, self.hard
        hessian = self.metric if self.P is None else self.metric + weight * self.P
        costs, prices = weight * hinges.costs - self.metric @ self.y, weight * hinges.prices
        if self.start is None:
            flag = model.update(H=None if self.P is None else hessian, f=costs)
        else:
            flag, self.start = model.setup(hessian, costs, *self.rows, dual_start=self.start)[0], None
        if flag < 0:
            return None
        # The rise is counted from the last excess, so nothing is left of it once y stands still.
        self.linear[hard:] = prices * (1 - RISE * np.maximum(self.excess, 0.0))
        self.inverse_quadratic[hard:] = (1 / RISE) / prices
        model.soft_weights(rho_u=self.inverse_quadratic, w_u=self.linear)
        y, _, flag, info = model.solve()
        self.pivots_left -= info["iterations"]
        if flag not in (SOLVED, BROKEN):
            return None
        self.y, self.excess = y, hinges.excess(y)
        return info["lam"] / weight

    def answer(self, multipliers: Array) -> tuple[Point, Array]:
        on_hard, width = multipliers[: self.hard] * self.unit, len(self.y)
        shares = np.minimum(multipliers[self.hard :] / self.hinges.prices, 1.0)
        return Point(self.y, on_hard[width:], on_hard[:width]), np.where(self.is_turned, 1 - shares, shares)
