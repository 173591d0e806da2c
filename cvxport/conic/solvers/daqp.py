"""DAQP: an active-set solver for small dense quadratic programs, such as Newton steps."""

from dataclasses import replace
from typing import Any, NamedTuple

import daqp
import numpy as np

from cvxport.conic.kinks import Kinks
from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array

#: DAQP treats a limit of this size as infinite.
INFINITY = 1e30
#: DAQP's code for a constraint that is an equation.
EQUALITY = 5
#: DAQP's code for a soft constraint, which may be violated at a penalty.
SOFT = 8
#: DAQP's exit flag for an optimum at which every constraint holds.
SOLVED = 1
#: DAQP's exit flag for an optimum at which some soft constraint is violated.
SOLVED_WITH_VIOLATIONS = 2
#: DAQP penalises the violation v of a soft row by c·v + v² / (2ρ). This is ρ, which is so large
#: that the penalty is almost exactly linear.
INVERSE_QUADRATIC_PENALTY = 1e10
#: DAQP's tolerance for violated rows and for its proximal iterations, in scaled units. It is far
#: below the violation that the judge allows.
TOLERANCE = 1e-10
#: A row may be active if its slack is at most this many times the error of the solution.
ERROR_MULTIPLE = 10
#: An equation's multiplier below this fraction of the largest multiplier is set to zero. DAQP's
#: proximal iterations leave errors of that size.
ZERO_MULTIPLIER = 1e-12
#: DAQP's iteration limit is this, plus ``ITERATIONS_PER_CONSTRAINT`` for each bound and row.
BASE_ITERATIONS = 1000
#: The iterations that DAQP is allowed for each bound and row, beyond ``BASE_ITERATIONS``.
ITERATIONS_PER_CONSTRAINT = 10


class DenseSolution(NamedTuple):
    """The optimum of a ``DenseProgram``, and its multipliers.

    A multiplier is positive where the upper limit is active, and negative where the lower one is.
    """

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
    #: A warm start: multipliers of the bounds, then of the rows. Nonzero ones start as active.
    start: Array | None = None

    def solve(self) -> DenseSolution | None:
        """The solution, or None if DAQP finds none, which does not prove that there is none."""
        width = len(self.costs)
        is_empty = ~self.rows.any(axis=1)
        if (np.maximum(self.lower, -self.upper)[is_empty] > ERROR_MULTIPLE * TOLERANCE).any():
            return None
        if not width:
            return DenseSolution(np.empty(0), np.zeros(len(self.rows)), np.empty(0))
        upper, lower, kinds = self._sides()
        # Disable the all-zero rows, which hold up to rounding error and must not become active.
        empty = width + np.flatnonzero(is_empty)
        lower[empty], upper[empty] = -INFINITY, INFINITY
        kinds[empty] = 0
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
        steps = BASE_ITERATIONS + ITERATIONS_PER_CONSTRAINT * (len(self.low) + len(self.rows))
        return {"primal_tol": TOLERANCE, "eta_prox": TOLERANCE, "iter_limit": steps}


def solve_daqp(program: Program, hessian: Array) -> Solution:
    """Solve a polyhedral program with ``hessian`` in place of its P."""
    solution = Daqp(program, hessian).solve(program.q)
    if not solution.has_point:
        return solution
    return replace(solution, y=_projected_on_active_rows(program, solution.y))


def _projected_on_active_rows(program: Program, y: Array) -> Array:
    """The nearest point to y that satisfies the active rows exactly.

    DAQP starts from the unconstrained minimum. If the Hessian is nearly singular, that point is
    far away, and the solution loses digits.
    """
    excess = program.A @ y - program.b
    is_equation = program.rows("zero")
    error = np.where(is_equation, np.abs(excess), excess).max(initial=0)
    if error <= ERROR_MULTIPLE * TOLERANCE:
        return y
    low, high = program.box
    near = ERROR_MULTIPLE * error
    y = np.where(y < low + near, low, np.where(y > high - near, high, y))
    free = np.flatnonzero((y > low) & (y < high))
    is_active = is_equation | (excess > -near)
    is_active[program.bound_rows[0]] = False
    rows = program.A[is_active]
    y[free] += np.linalg.lstsq(rows.toarray()[:, free], program.b[is_active] - rows @ y)[0]
    return y


class Daqp:
    """A quadratic program that DAQP factors once, and then solves for changing linear costs.

    Each solve starts from the active set of the last. ``start`` is a warm start for the first: the
    ``binding`` of an earlier instance, which holds its multipliers of the bounds and rows.

    A variable with no quadratic term costs DAQP several proximal iterations. So each of the
    ``kinks``, a variable that stands for max(a, b) with affine a and b, is eliminated. Its cost
    c · max(a, b) becomes c · b, plus a soft row a ≤ b whose violation has the penalty c.
    """

    def __init__(
        self,
        program: Program,
        hessian: Array,
        kinks: Kinks | None = None,
        start: Array | None = None,
    ) -> None:
        self.program = program
        self.kinks = kinks = kinks or Kinks.none()
        self.binding = start

        # DAQP gets the ``used`` variables. The ``unused`` are in no row and no quadratic term.
        is_used = np.bincount(program.A.indices, minlength=program.width) > 0
        is_used |= hessian.diagonal() != 0
        is_used[kinks.columns] = False
        self.used = np.flatnonzero(is_used)
        self.unused = np.setdiff1d(np.flatnonzero(~is_used), kinks.columns, assume_unique=True)
        # The ``general`` rows are those that are neither simple bounds nor part of a kink.
        self.general = np.ones(len(program.b), dtype=bool)
        for rows in (program.bound_rows[0], kinks.first, kinks.second):
            self.general[rows] = False

        # Piece i (0 or 1) of each kink is the affine function slopes[i] @ x − limits[i].
        A = program.A.toarray()
        pairs = np.array([kinks.first, kinks.second])
        self.kink_coefficients = -A[pairs, kinks.columns]
        A = A.take(self.used, 1)
        self.slopes = A[pairs] / self.kink_coefficients[:, :, None]
        self.limits = program.b[pairs] / self.kink_coefficients

        limits = np.concatenate([program.b[self.general], self.limits[0] - self.limits[1]])
        is_equation = np.zeros(len(limits), dtype=bool)
        is_equation[: np.count_nonzero(self.general)] = program.rows("zero")[self.general]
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
        """Whether ``program`` differs from this one's only in costs that ``solve`` can change."""
        if any(getattr(self.program, part) is not getattr(program, part) for part in "PAb"):
            return False
        return np.array_equal(self.program.q[self.kinks.columns], program.q[self.kinks.columns])

    def solve(self, q: Array) -> Solution:
        """Solve with the linear costs q. The multipliers of simple bounds are left at zero."""
        if q[self.unused].any() or not self.used.size:
            return Solution("failed", detail="DAQP: a variable has nothing but a cost")
        penalties = q[self.kinks.columns]
        # DAQP does not copy the costs, so a reference to them must be kept.
        self._costs = q[self.used] + penalties @ self.slopes[1]
        flag = self._set_up() if self._model is None else self._model.update(f=self._costs)
        if flag >= 0:
            x, flag, info = self._run(penalties)
        if flag == SOLVED_WITH_VIOLATIONS:
            # The quadratic part of the penalty makes a violated soft row's multiplier slightly too
            # large. Solve again with the linear penalty lowered by that excess.
            excess = (info["lam"][-len(penalties) :] - penalties).clip(0)
            x, flag, info = self._run(penalties - excess)
        if flag not in (SOLVED, SOLVED_WITH_VIOLATIONS):
            self._model = None
            return Solution("failed", detail=f"DAQP: exit flag {flag}")
        self.binding = np.array(info["lam"])
        return self._as_solution(x, self.binding, penalties)

    def _as_solution(self, x: Array, multipliers: Array, penalties: Array) -> Solution:
        """DAQP's point and multipliers as those of the program, with the kinks put back."""
        kinks = self.kinks
        y = np.zeros(self.program.width)
        y[self.used] = x
        y[kinks.columns] = (self.slopes @ x - self.limits).max(axis=0)

        first_soft = len(multipliers) - len(penalties)
        z = np.zeros(len(self.general))
        z[self.general] = multipliers[len(self.used) : first_soft]
        is_negligible = np.abs(z) < ZERO_MULTIPLIER * np.abs(z).max(initial=0)
        z[self.program.rows("zero") & is_negligible] = 0.0
        # Split the cost of each kink's variable between the multipliers of its two pieces.
        on_first = multipliers[first_soft:].clip(0, penalties)
        z[kinks.first] = on_first / self.kink_coefficients[0]
        z[kinks.second] = (penalties - on_first) / self.kink_coefficients[1]
        return Solution("optimal", y, z)

    def _set_up(self) -> int:
        """Build and factor DAQP's model. Return its exit flag, which is negative on failure."""
        dense = self.dense
        soft_rows = len(self.kinks.columns)
        upper, lower, kinds = dense._sides()
        kinds[len(kinds) - soft_rows :] = SOFT
        is_warm = self.binding is not None and len(self.binding) == len(kinds) and not soft_rows
        # DAQP does not copy these arrays, so references to them must be kept.
        self._arguments = dense.hessian, self._costs, dense.rows, upper, lower, kinds
        self._model = daqp.Model()
        self._model.settings = dense._settings()
        outcome = self._model.setup(*self._arguments, dual_start=self.binding if is_warm else None)
        return outcome[0]

    def _run(self, penalties: Array) -> tuple[Array, int, Any]:
        """DAQP's point, exit flag and details, with these linear penalties on the soft rows."""
        if penalties.size:
            hard_count = len(self.used) + np.count_nonzero(self.general)
            linear = np.append(np.zeros(hard_count), penalties)
            quadratic = np.full(len(linear), INVERSE_QUADRATIC_PENALTY)
            self._model.soft_weights(quadratic, quadratic.copy(), linear, linear)
        x, _, flag, info = self._model.solve()
        return x, flag, info
