"""DAQP: an active-set solver for small dense quadratic programs, such as Newton steps."""

from dataclasses import replace
from typing import Any, NamedTuple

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


class DenseSolution(NamedTuple):
    """A multiplier is positive where the upper side binds, and negative where the lower does."""

    x: Array
    row_multipliers: Array
    bound_multipliers: Array


class DenseProgram(NamedTuple):
    """Minimise ½ xᵀHx + cᵀx subject to lower ≤ Ax ≤ upper and low ≤ x ≤ high.

    H is the ``hessian``, c the ``costs`` and A the ``rows``. Any side may be infinite, and a row
    with equal sides is an equation.
    """

    hessian: Array
    costs: Array
    rows: Array
    lower: Array
    upper: Array
    low: Array
    high: Array
    #: Multipliers of the bounds and then of the rows. The nonzero ones are the first active set.
    start: Array | None = None

    def solve(self) -> DenseSolution | None:
        """The solution, or None if DAQP finds none, which does not prove that there is none."""
        width = len(self.costs)
        is_empty = ~self.rows.any(axis=1)
        if (np.maximum(self.lower, -self.upper)[is_empty] > NEARBY * ACCURACY).any():
            return None
        if not width:
            return DenseSolution(np.empty(0), np.zeros(len(self.rows)), np.empty(0))
        upper, lower, kinds = self._sides()
        # An empty row that is met but for rounding must not bind.
        empty = width + np.flatnonzero(is_empty)
        upper[empty], lower[empty], kinds[empty] = INFINITY, -INFINITY, 0
        arguments = self.hessian, self.costs, self.rows, upper, lower, kinds
        x, _, flag, info = daqp.solve(*arguments, dual_start=self.start, **self._settings())
        if flag != SOLVED:
            return None
        return DenseSolution(x, info["lam"][width:], info["lam"][:width])

    def _sides(self) -> tuple[Array, Array, Array]:
        """DAQP's upper sides, lower sides and kinds, for the bounds and then the rows."""
        upper = np.concatenate([self.high, self.upper]).clip(max=INFINITY)
        lower = np.concatenate([self.low, self.lower]).clip(min=-INFINITY)
        kinds = np.zeros(len(upper), dtype=np.int32)
        kinds[len(self.low) :] = EQUALITY * (self.lower == self.upper)
        return upper, lower, kinds

    def _settings(self) -> dict[str, float]:
        steps = 1000 + 10 * (len(self.low) + len(self.rows))
        return {"primal_tol": ACCURACY, "eta_prox": ACCURACY, "iter_limit": steps}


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
        self.dense = DenseProgram(
            hessian if is_used.all() else hessian.take(self.used, 0).take(self.used, 1),
            costs=np.zeros(len(self.used)),
            rows=np.vstack([A[self.general], self.slopes[0] - self.slopes[1]]),
            lower=np.where(is_equation, limits, -np.inf),
            upper=limits,
            low=low[self.used],
            high=high[self.used],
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
        dense, soft_rows = self.dense, len(self.kinks.columns)
        upper, lower, kinds = dense._sides()
        kinds[len(kinds) - soft_rows :] = SOFT
        is_usable = self.binding is not None and len(self.binding) == len(kinds) and not soft_rows
        # Kept here, because DAQP does not copy them.
        self._arguments = dense.hessian, self._costs, dense.rows, upper, lower, kinds
        self._model = daqp.Model()
        self._model.settings = dense._settings()
        return self._model.setup(*self._arguments, dual_start=self.binding if is_usable else None)[
            0
        ]

    def _run(self, prices: Array) -> tuple[Array, int, Any]:
        if prices.size:
            linear = np.append(np.zeros(len(self.used) + np.count_nonzero(self.general)), prices)
            self._model.soft_weights(
                np.full(len(linear), FLAT), np.full(len(linear), FLAT), linear, linear
            )
        x, _, flag, info = self._model.solve()
        return x, flag, info
