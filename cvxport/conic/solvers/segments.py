"""DAQP for a program with broken lines in its limits, as one on short positions, leverage or turnover has.

Each variable is kept to one segment of its lines. That leaves a quadratic program with no variable for them, and with
a Hessian that has an inverse. Those that press on a break harder than the break resists then cross to the next segment.
The objective falls with each round, and a few rounds are enough. Limits with their breaks in different places may leave
no point on the first segments. It then fails, and another solver must take over.
"""

import daqp
import numpy as np

from cvxport.conic.breaks import Breaks
from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.daqp import ACCURACY, INFINITY, SOLVED, most_steps, sides
from cvxport.data.checks import Array
from cvxport.data.sparse import kept_rows

#: In scaled units, two breaks this near are in the same place.
SAME_PLACE = 1e-12


class Segments:
    """Holds the rows of a polyhedral program. The variables that are ``used`` are those that DAQP sees."""

    def __init__(self, program: Program, is_curved: Array) -> None:
        self.breaks = breaks = Breaks.of(program, is_curved)
        is_used = is_curved | (np.bincount(program.A.indices, minlength=program.width) > 0)
        is_used[breaks.columns] = False
        self.used, self.places = np.flatnonzero(is_used), breaks.places
        self.owners = (is_used.cumsum() - 1)[breaks.variables]  # The place of each break's variable among the used.

        self.general = ~breaks.is_own
        rows, columns, _ = program.bound_rows
        self.general[rows[is_used[columns]]] = False
        A, self.limits = kept_rows(program.A, self.general).toarray(), program.b[self.general]
        self.on_used, self.on_breaks = A.take(self.used, 1), A.take(breaks.columns, 1)
        self.is_equation, self.is_limit = program.rows("zero")[self.general], self.on_breaks.any(axis=1)
        self.low, self.high = (side[self.used].clip(-INFINITY, INFINITY) for side in program.box)
        self.can_cross = (self.low[self.owners] < self.places) & (self.places < self.high[self.owners])

        #: Whether each is right of its break. At first that is not known, and the lines are left out.
        self.is_right: Array | None = None
        self.binding: Array | None = None

    def round(self, hessian: Array, q: Array) -> Solution:
        """Solve on the present segments, with this Hessian of the used variables. It is optimal if none changes."""
        breaks, size = self.breaks, len(self.used)
        costs, A, limits, low, high = self._on_segments(q)
        upper, lower, kinds = sides(low, high, limits, self.is_equation)
        settings = {"primal_tol": ACCURACY, "eta_prox": ACCURACY, "iter_limit": most_steps(len(kinds))}
        x, _, flag, info = daqp.solve(hessian, costs, A, upper, lower, kinds, dual_start=self.binding, **settings)
        if flag != SOLVED:
            return Solution("failed", detail=f"DAQP: exit flag {flag}")
        self.binding, y, z = info["lam"], np.zeros(len(q)), np.zeros(len(self.general))
        y[self.used], z[self.general] = x, self.binding[size:]
        y[breaks.columns] = (breaks.slopes * x[self.owners] + breaks.intercepts).max(axis=0)

        if self.is_right is None:
            slacks = self.limits - self.on_used @ x - self.on_breaks @ y[breaks.columns]
            if not q[breaks.columns].any() and (slacks[self.is_limit] >= 0).all():
                return Solution("optimal", y, z)
            self.is_right = np.where(self.can_cross, x[self.owners] > self.places, self.places <= self.low[self.owners])
            return Solution("inaccurate", y, z)

        # A variable on a break pays its lines' prices in two shares, which makes up for the multiplier of that bound.
        prices = q[breaks.columns] + z[self.general] @ self.on_breaks
        pressures = np.where(self.is_right, -1.0, 1.0) * self.binding[self.owners]
        is_pressed = self.can_cross & (pressures > 0)
        is_pressed &= np.abs(np.where(self.is_right, low[self.owners], high[self.owners]) - self.places) <= SAME_PLACE
        resistances = np.bincount(self.owners, is_pressed * prices * (breaks.slopes[1] - breaks.slopes[0]), size)
        resistances, pressures = resistances[self.owners], pressures * is_pressed
        shares = np.minimum(pressures, resistances) / np.where(resistances > 0, resistances, 1.0)
        on_right = np.where(self.is_right, 1 - shares, shares)
        z[breaks.rows] = prices * np.array([1 - on_right, on_right]) / breaks.entries
        crosses = pressures > resistances + ACCURACY
        self.is_right, self.binding[self.owners[crosses]] = self.is_right ^ crosses, 0.0
        return Solution("inaccurate" if crosses.any() else "optimal", y, z)

    def _on_segments(self, q: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The costs, rows, limits and bounds of the used variables."""
        if self.is_right is None:
            return q[self.used], self.on_used, np.where(self.is_limit, INFINITY, self.limits), self.low, self.high
        breaks, is_right, low, high = self.breaks, self.is_right, self.low.copy(), self.high.copy()
        slopes, intercepts = (np.where(is_right, pair[1], pair[0]) for pair in (breaks.slopes, breaks.intercepts))
        np.maximum.at(low, self.owners[is_right], self.places[is_right])
        np.minimum.at(high, self.owners[~is_right], self.places[~is_right])
        lines = np.zeros((len(slopes), len(self.used)))
        lines[np.arange(len(slopes)), self.owners] = slopes
        costs, A = q[self.used] + q[breaks.columns] @ lines, self.on_used + self.on_breaks @ lines
        return costs, A, self.limits - self.on_breaks @ intercepts, low, high
