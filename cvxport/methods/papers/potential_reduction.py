"""Primal-dual potential reduction for second-order cone programs (Lobo, section 2.3).

The program is: minimise f @ x subject to s = b − Ax lying in N cones. Its dual point is z, with
Aᵀz + f = 0, and the duality gap is η = s @ z. Each step lowers the potential

    (2N + ν√(2N)) log η + barrier(s) + barrier(z).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.linalg
from scipy.optimize import minimize_scalar

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe
from cvxport.conic.linear_objective import with_linear_objective
from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array, number
from cvxport.errors import SolverError
from cvxport.methods.method import Method, beyond_memory, nonlinear_part
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged

#: The most variables and scenarios, in all, that the method takes, since its matrices are dense.
MAX_SIZE = 300
#: The most steps in each of phase I and phase II.
MAX_STEPS = 400
#: In scaled units, the radii R of the added bounds |x| ≤ R (section 2.3.5), in the order tried.
BOX_RADII = (1e3, 1e6)
#: A last point beyond this fraction of the box's radius suggests that the box cut off the optimum.
NEAR_BOX_FRACTION = 0.9
#: In scaled units, if phase I ends with a shift this near 0, the feasible set has no interior.
NO_INTERIOR_SHIFT = 1e-7
#: In scaled units, a slack or a residual below this counts as zero.
ZERO_SLACK = 1e-6
#: In scaled units, the steps end at a duality gap this small, which is rounding error.
MIN_GAP = 1e-12
#: The steps end when the primal and the dual step length are both below this.
MIN_STEP_LENGTH = 1e-9
#: Centring steps start if the centrality, which is 1 on the central path and 0 on a cone's
#: boundary, falls below this while the gap falls slowly.
START_CENTRING = 0.2
#: Centring steps stop once the centrality, which is 1 on the central path, is back up to this.
STOP_CENTRING = 0.5
#: The duality gap falls slowly if a step leaves more than this fraction of it.
SLOW_GAP_RATIO = 0.7
#: The plane search minimises over the primal and then the dual step length, this many times.
PLANE_SEARCH_ROUNDS = 2
#: A step goes at most this fraction of the way to the boundary of a cone.
TO_BOUNDARY = 0.999
#: A step is at most this many times the distance to a cone's boundary in either direction. This
#: keeps the line search finite if no boundary lies ahead.
MAX_STEP_RATIO = 100
#: A line search finds its step length to within this fraction of the longest allowed.
LENGTH_TOLERANCE = 1e-4
#: The argument of a logarithm is raised to at least this, so that the potential stays finite.
MIN_LOG_ARGUMENT = 1e-300


@dataclass(frozen=True)
class PotentialReduction(Method):
    r"""Primal-dual potential reduction for small second-order cone programs, meant for teaching.

    With N cones, slacks s, multipliers z and the duality gap :math:`\eta = s^\top z`, each step
    lowers the potential

    .. math:: (2N + \nu \sqrt{2N}) \log \eta + \phi(s) + \phi(z),

    where :math:`\phi` is the cones' logarithmic barrier. The matrices are dense, so it takes up to
    300 variables and scenarios in all. The method's name is ``"potential-reduction"``, and ``auto``
    never picks it.

    Parameters
    ----------
    greed : float
        The thesis's ν, at least 1. A larger one favours the gap over centring.

    References
    ----------
    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 2.3.

    Examples
    --------
    >>> moments = cx.Moments(pd.Series({"bonds": 0.03, "stocks": 0.08}), np.diag([0.01, 0.04]))
    >>> w = cx.Weights(moments.assets)
    >>> problem = cp.Problem(cp.Minimize(cx.volatility(w, moments)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.PotentialReduction(greed=5))
    >>> result.status, result[w].round(2).to_dict()
    ('optimal', {'bonds': 0.8, 'stocks': 0.2})
    """

    name = "potential-reduction"
    greed: float = 10.0

    def __post_init__(self) -> None:
        number(self.greed, "greed", 1)

    def _obstacle(self, problem: cp.Problem) -> str | None:
        atoms = measure_atoms(problem)
        unsuited = [atom for atom in atoms if atom.measure.cone not in ("linear", "second-order")]
        if unsuited:
            atom = unsuited[0]
            return f"it needs second-order cones, and {describe(atom)} has {atom.measure.cone} ones"
        size = sum(variable.size for variable in problem.variables())
        size += sum(atom.measure.conic_size for atom in atoms)
        if size > MAX_SIZE:
            return (
                f"it is for small problems, of up to {MAX_SIZE} variables and scenarios, and this"
                f" has {size:,}"
            )
        return nonlinear_part(problem, quadratic=True) or beyond_memory(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        compiled = search.compile(problem)
        program = with_linear_objective(compiled.program)
        for radius in BOX_RADII:
            # Phase I: find a strictly feasible point.
            form = _StandardForm(program, program.rows("zero"))
            x, shift = _phase_one(form, radius, self.greed, search)
            if abs(shift) < NO_INTERIOR_SHIFT:
                # Some inequalities are tight at every feasible point. Make those equations.
                slack = program.b - program.A @ form.to_y(x)
                is_tight = program.rows("nonnegative") & (slack < ZERO_SLACK)
                form = _StandardForm(program, program.rows("zero") | is_tight)
                x, shift = _phase_one(form, radius, self.greed, search)
            if shift >= 0 or not form.is_consistent:
                continue

            # Phase II: reduce the potential until the judge finds the gap closed.
            steps = _steps(form.A, form.b, form.f, form.sizes, x, radius, self.greed)
            for x, z in steps:
                useful_bound = search.cutoff / compiled.scaling.objective
                search.record(compiled, form.solution(x, z, useful_bound))
                if search.done:
                    return
                search.check_time()
            if np.abs(x).max(initial=0) < NEAR_BOX_FRACTION * radius:
                raise SolverError("potential-reduction stopped making progress")

        # No box gave an optimum. Raise, saying if the problem is infeasible or unbounded.
        failure = Solution("failed", detail="no strictly feasible point, or no optimum")
        require_optimum(search, compiled, program, failure)


class _StandardForm:
    """A program in the thesis's form: minimise f @ x with b − Ax in cones of these ``sizes``.

    That form has no equations, so the rows Gy = h are eliminated by y = origin + basis @ x.
    """

    def __init__(self, program: Program, is_equation: Array) -> None:
        self.program = program
        self.is_equation = is_equation
        self.G = program.A[is_equation].toarray()
        h = program.b[is_equation]
        self.origin = np.linalg.lstsq(self.G, h)[0]
        self.is_consistent = np.abs(self.G @ self.origin - h).max(initial=0) < ZERO_SLACK
        self.basis = scipy.linalg.null_space(self.G) if is_equation.any() else np.eye(program.width)
        self.A = program.A[~is_equation] @ self.basis
        self.b = (program.b - program.A @ self.origin)[~is_equation]
        self.f = self.basis.T @ program.q
        self.sizes: list[int] = []
        for kind, rows in program.each_cone():
            if kind == "second-order":
                self.sizes.append(rows.stop - rows.start)
            else:  # Each linear inequality is a cone of size 1.
                self.sizes += [1] * int((~is_equation[rows]).sum())

    def to_y(self, x: Array) -> Array:
        return self.origin + self.basis @ x

    def solution(self, x: Array, z: Array, worth: float) -> Solution:
        """The pair (x, z) as a solution of the program, with the bound that it proves.

        The equations' multipliers are fitted by least squares. The multipliers are not repaired if
        the bound would stay below ``worth``.
        """
        dual = np.zeros(len(self.is_equation))
        dual[~self.is_equation] = z
        residual = -self.program.q - self.program.A.T @ dual
        dual[self.is_equation] = np.linalg.lstsq(self.G.T, residual)[0]
        return judged(self.program, Solution("inaccurate", self.to_y(x), dual), worth=worth)


class _Cones:
    """A product of cones ‖u‖ ≤ t, each stored as (t, u), with the barrier −Σ log(t² − ‖u‖²)."""

    def __init__(self, sizes: list[int]) -> None:
        self.count = len(sizes)
        self.cone_of = np.repeat(np.arange(len(sizes)), sizes)  # The cone that each entry is in.
        self.t_entries = np.cumsum([0, *sizes], dtype=int)[:-1]
        # The point with t = 1 and u = 0 in every cone.
        self.identity = np.isin(np.arange(len(self.cone_of)), self.t_entries).astype(float)
        self.signs = 2 * self.identity - 1

    def lorentz(self, first: Array, second: Array) -> Array:
        """The Lorentz product t·t′ − u @ u′ for each cone."""
        return np.bincount(self.cone_of, self.signs * first * second, self.count)

    def norms(self, s: Array) -> Array:
        """‖u‖ for each cone."""
        return np.sqrt(np.bincount(self.cone_of, (1 - self.identity) * s**2, self.count))


def _steps(
    A: Array, b: Array, f: Array, sizes: list[int], x: Array, radius: float, greed: float
) -> Iterator[tuple[Array, Array]]:
    """The iterates (x, z) of the algorithm of section 2.3.4, from a strictly feasible x."""
    # Add the bounds |x| ≤ radius. Their multipliers can cancel any residual Aᵀz + f, which gives a
    # strictly feasible dual point to start from (section 2.3.5).
    own_rows = len(b)
    z = _Cones(sizes).identity
    residual = A.T @ z + f
    z = np.r_[z, 1 + (-residual).clip(0), 1 + residual.clip(0)]
    A = np.vstack([A, np.eye(len(x)), -np.eye(len(x))])
    b = np.r_[b, np.full(2 * len(x), radius)]
    cones = _Cones(sizes + [1] * 2 * len(x))

    last_gap = np.inf
    is_centring = False
    for _ in range(MAX_STEPS):
        yield x, z[:own_rows]

        # Stop if rounding error has closed the gap, or has put the point on a cone's boundary.
        s = b - A @ x
        gap = s @ z
        primal_squares = cones.lorentz(s, s)
        dual_squares = cones.lorentz(z, z)
        if not (primal_squares.min() > 0 and dual_squares.min() > 0 and gap > MIN_GAP):
            return

        # Choose the weight of log η in the potential. Near a cone's boundary the steps are short,
        # so steps with ν = 0 are taken to bring the point back towards the central path.
        centrality = np.sqrt(np.min(primal_squares * dual_squares).clip(0)) * cones.count / gap
        if is_centring:
            is_centring = centrality < STOP_CENTRING
        else:
            is_centring = centrality < START_CENTRING and gap > SLOW_GAP_RATIO * last_gap
        nu = 0 if is_centring else greed
        weight = 2 * cones.count + nu * np.sqrt(2 * cones.count)
        last_gap = gap

        # Find the direction, and then the primal and the dual step length.
        try:
            dx, ds, dz = _direction(cones, A, weight, s, z)
        except np.linalg.LinAlgError:  # To rounding error, the point is on a cone's boundary.
            return
        primal_length, dual_length = _plane_search(cones, weight, s, ds, z, dz)
        if not max(primal_length, dual_length) > MIN_STEP_LENGTH:
            return
        x = x + primal_length * dx
        z = z + dual_length * dz


def _direction(
    cones: _Cones, A: Array, weight: float, s: Array, z: Array
) -> tuple[Array, Array, Array]:
    """The search direction (Δx, Δs, Δz) of equation (2.28).

    For the barrier's gradient g and Hessian H at s, and r = weight · z / η + g, it solves
    AᵀHA Δx = Aᵀr. Then Δs = −A Δx and Δz = −r − H Δs.
    """
    squares = cones.lorentz(s, s)[cones.cone_of]
    g = -2 * cones.signs * s / squares
    # H is this diagonal plus, for each cone, the outer product of that cone's part of g.
    diagonal = -2 * cones.signs / squares
    gap_gradient = weight / (s @ z) * z
    gA = np.add.reduceat(g[:, None] * A, cones.t_entries)
    dx = np.linalg.solve(A.T @ (diagonal[:, None] * A) + gA.T @ gA, A.T @ (gap_gradient + g))
    ds = -A @ dx
    g_dot_ds = np.bincount(cones.cone_of, g * ds)[cones.cone_of]
    dz = -gap_gradient - g - diagonal * ds - g * g_dot_ds
    return dx, ds, dz


def _plane_search(
    cones: _Cones, weight: float, s: Array, ds: Array, z: Array, dz: Array
) -> tuple[float, float]:
    """The step lengths for s and z that about minimise the potential, by coordinate descent."""
    primal_length = dual_length = 0.0
    for _ in range(PLANE_SEARCH_ROUNDS):
        primal_length = _line_search(cones, weight, s, ds, z + dual_length * dz)
        dual_length = _line_search(cones, weight, z, dz, s + primal_length * ds)
    return primal_length, dual_length


def _line_search(
    cones: _Cones, weight: float, point: Array, direction: Array, other: Array
) -> float:
    """The step length for one of s and z that minimises the potential, with the ``other`` fixed."""
    # At step length α, each cone's t² − ‖u‖² is constant + 2 · linear · α + square · α².
    constant = cones.lorentz(point, point)
    linear = cones.lorentz(point, direction)
    square = cones.lorentz(direction, direction)
    # The roots in α are where the line meets a cone's boundary. These are the reciprocals of the
    # nearest root ahead, and of the nearest in either direction.
    root_discriminant = np.sqrt((linear**2 - constant * square).clip(0))
    inverse_ahead = np.max((root_discriminant - linear) / constant)
    inverse_nearest = np.max((root_discriminant + np.abs(linear)) / constant)
    longest = TO_BOUNDARY / max(inverse_ahead, inverse_nearest / MAX_STEP_RATIO, MIN_STEP_LENGTH)
    gap = point @ other
    gap_slope = direction @ other

    def potential(length: float) -> float:
        squares = constant + length * (2 * linear + length * square)
        log_gap = np.log(max(gap + length * gap_slope, MIN_LOG_ARGUMENT))
        return weight * log_gap - np.log(squares.clip(MIN_LOG_ARGUMENT)).sum()

    options = {"xatol": LENGTH_TOLERANCE * longest}
    return float(minimize_scalar(potential, bounds=(0, longest), options=options).x)


def _phase_one(
    form: _StandardForm, radius: float, greed: float, search: Search
) -> tuple[Array, float]:
    """Minimise the shift σ subject to ‖u‖ ≤ t + σ in every cone, and return x and σ.

    A negative σ means that x is strictly feasible, so the steps stop as soon as they find one.
    """
    # The shift is the last variable. At x = 0 it starts at least 1 above the largest violation.
    cones = _Cones(form.sizes)
    violations = cones.norms(form.b) - form.b[cones.t_entries]
    start = np.zeros(len(form.f) + 1)
    start[-1] = np.max(violations, initial=-2.0) + 1
    A = np.c_[form.A, -cones.identity]
    f = np.eye(len(start))[-1]
    # The box must hold the start, and should leave x well inside the box of phase II.
    own_radius = max(radius / 2, 2 * abs(start[-1]))
    for x, z in _steps(A, form.b, f, form.sizes, start, own_radius, greed):  # noqa: B007
        if x[-1] < -ZERO_SLACK:
            break
        search.check_time()
    # An infeasible problem would end with b @ z < 0. A positive shift without that is a stall.
    if x[-1] > NO_INTERIOR_SHIFT and form.b @ z >= 0:
        raise SolverError("potential-reduction stopped making progress towards a feasible point")
    return x[:-1], float(x[-1])
