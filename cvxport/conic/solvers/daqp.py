"""DAQP: an active-set solver for small dense quadratic programs, such as Newton steps."""

from dataclasses import replace
from typing import Any

import daqp
import numpy as np

from cvxport.conic.kinks import Kinks
from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array

INFINITY = 1e30
#: DAQP's codes for a row that is an equation, for a soft row, and for success without and with soft
#: rows broken.
EQUALITY, SOFT, SOLVED, BROKEN = 5, 8, 1, 2
#: A soft row has a quadratic price as well. This is its inverse, which leaves next to nothing of
#: it.
FLAT = 1e10
#: In scaled units, rows and proximal steps are solved to this, which leaves the judge's tolerance
#: far behind.
ACCURACY = 1e-10
#: A row that is within this many times the error of a solution may be one that binds.
NEARBY = 10
#: Beside the largest, an equation's multiplier this small is what proximal steps leave of a zero.
NOISE = 1e-12


def most_steps(rows: int) -> int:
    """The steps worth allowing DAQP where another solver stands ready. It hears no clock, and can
    crawl for seconds.
    """
    return 100 + 5 * rows


def sides(low: Array, high: Array, limits: Array, is_equation: Array) -> tuple[Array, Array, Array]:
    """DAQP's upper sides, lower sides and kinds, for bounds on the variables and then rows with
    these limits.
    """
    upper, lower = (
        np.concatenate([high, limits]),
        np.concatenate([low, np.where(is_equation, limits, -INFINITY)]),
    )
    kinds = np.concatenate([np.zeros(len(low)), EQUALITY * is_equation]).astype(np.int32)
    return np.minimum(upper, INFINITY), np.maximum(lower, -INFINITY), kinds


def solve_daqp(program: Program, hessian: Array) -> Solution:
    """Solve a polyhedral program with ``hessian`` in place of its P."""
    solution = Daqp(program, hessian).solve(program.q)
    return replace(solution, y=_onto_rows(program, solution.y)) if solution.has_point else solution


def _onto_rows(program: Program, y: Array) -> Array:
    """The nearest point that meets the binding rows exactly.

    DAQP comes from the unconstrained minimum. Where the Hessian is almost flat that is far off, and
    digits are lost.
    """
    excess, is_equation = program.A @ y - program.b, program.rows("zero")
    error = np.where(is_equation, np.abs(excess), excess).max(initial=0)
    if error <= NEARBY * ACCURACY:
        return y
    (low, high), near = program.box, NEARBY * error
    y = np.where(y < low + near, low, np.where(y > high - near, high, y))
    free, binds = np.flatnonzero((y > low) & (y < high)), is_equation | (excess > -near)
    binds[program.bound_rows[0]] = False
    rows = program.A[binds]
    y[free] += np.linalg.lstsq(rows.toarray()[:, free], program.b[binds] - rows @ y)[0]
    return y


class Daqp:
    """The rows and the Hessian of a program, factored once. Each solve starts from the last one's
    active set.

    A variable without curvature costs DAQP several solves. So each of the ``kinks`` is taken out,
    and its cost c · max(a, b) is written as c · b, and a soft row a ≤ b that can be broken at the
    price c.
    """

    def __init__(
        self,
        program: Program,
        hessian: Array,
        kinks: Kinks | None = None,
        start: Array | None = None,
    ) -> None:
        """The first solve begins from the multipliers ``start``, which are the ``binding`` of an
        earlier one.
        """
        self.program, self.kinks, self.binding = program, (kinks := kinks or Kinks.none()), start
        is_used = (np.bincount(program.A.indices, minlength=program.width) > 0) | (
            hessian.diagonal() != 0
        )
        is_used[kinks.columns] = False
        self.used, self.idle = (
            np.flatnonzero(is_used),
            np.setdiff1d(np.flatnonzero(~is_used), kinks.columns, True),
        )
        self.general = np.ones(len(program.b), dtype=bool)
        self.general[program.bound_rows[0]] = self.general[kinks.first] = self.general[
            kinks.second
        ] = False

        A, pairs = program.A.toarray(), np.array([kinks.first, kinks.second])
        self.entries, A = -A[pairs, kinks.columns], A.take(self.used, 1)
        self.slopes, self.limits = (
            A[pairs] / self.entries[:, :, None],
            program.b[pairs] / self.entries,
        )
        limits = np.concatenate([program.b[self.general], self.limits[0] - self.limits[1]])
        is_equation = np.concatenate(
            [program.rows("zero")[self.general], np.zeros(len(kinks.columns), dtype=bool)]
        )
        low, high = program.box
        upper, lower, kinds = sides(low[self.used], high[self.used], limits, is_equation)
        kinds[len(kinds) - len(kinks.columns) :] = SOFT
        hessian = hessian if is_used.all() else hessian.take(self.used, 0).take(self.used, 1)
        self.data = (
            hessian,
            np.vstack([A[self.general], self.slopes[0] - self.slopes[1]]),
            upper,
            lower,
            kinds,
        )
        self._model: Any = None

    def fits(self, program: Program) -> bool:
        """Whether it differs from this one's program only in costs that ``solve`` can change."""
        mine, kinks = self.program, self.kinks.columns
        return all(
            getattr(mine, part) is getattr(program, part) for part in "PAb"
        ) and np.array_equal(mine.q[kinks], program.q[kinks])

    def solve(self, q: Array) -> Solution:
        if q[self.idle].any() or not self.used.size:
            return Solution("failed", detail="DAQP: a variable has nothing but a cost")
        kinks, prices = self.kinks, q[self.kinks.columns]
        self._costs = q[self.used] + prices @ self.slopes[1]  # DAQP does not copy them.
        flag = self._set_up() if self._model is None else self._model.update(f=self._costs)
        if flag >= 0:
            x, flag, info = self._run(prices)
        # The quadratic part has added a little to each price that is paid. Take that off again.
        if flag == BROKEN:
            x, flag, info = self._run(prices - (info["lam"][-len(prices) :] - prices).clip(0))
        if flag not in (SOLVED, BROKEN):
            self._model = None
            return Solution("failed", detail=f"DAQP: exit flag {flag}")

        y, z, self.binding = np.zeros(len(q)), np.zeros(len(self.general)), np.array(info["lam"])
        first_soft = len(self.binding) - len(prices)
        y[self.used], z[self.general] = x, self.binding[len(self.used) : first_soft]
        z[self.program.rows("zero") & (np.abs(z) < NOISE * np.abs(z).max(initial=0))] = 0.0
        paid = self.binding[first_soft:].clip(0, prices)
        y[kinks.columns] = (self.slopes @ x - self.limits).max(axis=0)
        z[kinks.first], z[kinks.second] = paid / self.entries[0], (prices - paid) / self.entries[1]
        return Solution("optimal", y, z)

    def _set_up(self) -> int:
        self._model, count = daqp.Model(), len(self.data[2])
        self._model.settings = {
            "primal_tol": ACCURACY,
            "eta_prox": ACCURACY,
            "iter_limit": 1000 + 10 * count,
        }
        is_usable = (
            self.binding is not None and len(self.binding) == count and not self.kinks.columns.size
        )
        start = self.binding if is_usable else None
        return self._model.setup(self.data[0], self._costs, *self.data[1:], dual_start=start)[0]

    def _run(self, prices: Array) -> tuple[Array, int, Any]:
        if prices.size:
            linear = np.append(np.zeros(len(self.data[2]) - len(prices)), prices)
            self._model.soft_weights(
                np.full(len(linear), FLAT), np.full(len(linear), FLAT), linear, linear
            )
        x, _, flag, info = self._model.solve()
        return x, flag, info
