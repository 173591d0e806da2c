"""The primal-dual potential reduction method for second-order cone programs (Lobo, section 2.3),
for teaching.

The program is: minimise f @ x subject to s = b − Ax lying in N cones. Its dual point is z, with Aᵀz
+ f = 0, and the duality gap is η = s @ z. Each step lowers the potential (2N + ν√(2N)) log η +
barrier(s) + barrier(z).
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

#: The matrices are dense, so the method keeps to this many variables and scenarios.
LARGEST = 300
MAX_STEPS = 400
#: In scaled units, the half-widths of the box that holds the search (section 2.3.5): a likely one,
#: then a wide one.
RADII = (1e3, 1e6)
#: A cone that must be widened by less than NO_ROOM leaves no interior. A slack below TIGHT is then
#: taken for zero.
NO_ROOM, TIGHT = 1e-7, 1e-6
#: The search ends at a gap that is rounding error, or when both step lengths are below SHORTEST.
LEAST_GAP, SHORTEST = 1e-12, 1e-9
#: The plane search finds each length to this share of its range. TINY stands in for zero in its
#: logarithms.
LENGTH_ERROR, TINY = 1e-4, 1e-300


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
        if odd := [atom for atom in atoms if atom.measure.cone not in ("linear", "second-order")]:
            return (
                f"it needs second-order cones, and {describe(odd[0])} has {odd[0].measure.cone}"
                " ones"
            )
        size = sum(variable.size for variable in problem.variables()) + sum(
            atom.measure.conic_size for atom in atoms
        )
        if size > LARGEST:
            return (
                f"it is for small problems, of up to {LARGEST} variables and scenarios, and this"
                f" has {size:,}"
            )
        return nonlinear_part(problem, quadratic=True) or beyond_memory(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        compiled = search.compile(problem)
        program = with_linear_objective(compiled.program)
        for radius in RADII:
            form = _StandardForm(program, program.rows("zero"))
            x, shift = _phase_one(form, radius, self.greed, search)
            # There is no interior: some inequalities are equations in disguise.
            if abs(shift) < NO_ROOM:
                tight = program.rows("nonnegative") & (program.b - program.A @ form.to_y(x) < TIGHT)
                form = _StandardForm(program, program.rows("zero") | tight)
                x, shift = _phase_one(form, radius, self.greed, search)
            if shift >= 0 or not form.is_consistent:
                continue
            for x, z in _steps(form.A, form.b, form.f, form.sizes, x, radius, self.greed):  # noqa: B020
                search.record(
                    compiled, form.solution(x, z, search.cutoff / compiled.scaling.objective)
                )
                if search.done:
                    return
                search.check_time()
            if np.abs(x).max(initial=0) < 0.9 * radius:
                raise SolverError("potential-reduction stopped making progress")
        require_optimum(
            search,
            compiled,
            program,
            Solution("failed", detail="no strictly feasible point, or no optimum"),
        )


class _StandardForm:
    """The thesis has no equations, so they are solved first: y = origin + basis @ x."""

    def __init__(self, program: Program, equal: Array) -> None:
        self.program, self.equal, self.G = program, equal, program.A[equal].toarray()
        self.origin = np.linalg.lstsq(self.G, program.b[equal])[0]
        self.is_consistent = np.abs(self.G @ self.origin - program.b[equal]).max(initial=0) < TIGHT
        self.basis = scipy.linalg.null_space(self.G) if equal.any() else np.eye(program.width)
        self.A, self.b = (
            program.A[~equal] @ self.basis,
            (program.b - program.A @ self.origin)[~equal],
        )
        self.f, self.sizes = self.basis.T @ program.q, []
        for kind, rows in program.each_cone():
            self.sizes += (
                [rows.stop - rows.start]
                if kind == "second-order"
                else [1] * int((~equal[rows]).sum())
            )

    def to_y(self, x: Array) -> Array:
        return self.origin + self.basis @ x

    def solution(self, x: Array, z: Array, worth: float) -> Solution:
        dual = np.zeros(len(self.equal))
        dual[~self.equal] = z
        dual[self.equal] = np.linalg.lstsq(self.G.T, -self.program.q - self.program.A.T @ dual)[0]
        return judged(self.program, Solution("inaccurate", self.to_y(x), dual), worth=worth)


class _Cones:
    """A product of cones ‖u‖ ≤ t, each stored as (t, u), with the barrier −Σ log(t² − ‖u‖²)."""

    def __init__(self, sizes: list[int]) -> None:
        self.count, self.owner = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
        self.heads = np.cumsum([0, *sizes], dtype=int)[:-1]
        self.unit = np.isin(np.arange(len(self.owner)), self.heads).astype(float)
        self.signs = 2 * self.unit - 1

    def form(self, first: Array, second: Array) -> Array:
        """t·t′ − u @ u′ for each cone."""
        return np.bincount(self.owner, self.signs * first * second, self.count)

    def lengths(self, s: Array) -> Array:
        return np.sqrt(np.bincount(self.owner, (1 - self.unit) * s**2, self.count))


def _steps(
    A: Array, b: Array, f: Array, sizes: list[int], x: Array, radius: float, greed: float
) -> Iterator[tuple[Array, Array]]:
    """The algorithm of section 2.3.4, from a strictly feasible x."""
    # Adding |x| ≤ radius makes a strictly feasible dual point easy: its multipliers absorb the
    # residual (2.3.5).
    rows, z, box = len(b), _Cones(sizes).unit, np.eye(len(x))
    residual = A.T @ z + f
    z = np.r_[z, 1 + (-residual).clip(0), 1 + residual.clip(0)]
    A, b, cones = (
        np.vstack([A, box, -box]),
        np.r_[b, np.full(2 * len(x), radius)],
        _Cones(sizes + [1] * 2 * len(x)),
    )
    last_gap, centring = np.inf, False
    for _ in range(MAX_STEPS):
        yield x, z[:rows]
        s = b - A @ x
        room = cones.form(s, s)[cones.owner]
        if not (room.min() > 0 and cones.form(z, z).min() > 0 and s @ z > LEAST_GAP):
            return
        # A point wedged against a wall makes little headway. Steps with ν = 0 bring it back to the
        # middle.
        centrality = (
            np.sqrt(np.min(room[cones.heads] * cones.form(z, z)).clip(0)) * cones.count / (s @ z)
        )
        centring = centrality < 0.5 if centring else centrality < 0.2 and s @ z > 0.7 * last_gap
        weight, last_gap = (
            2 * cones.count + (not centring) * greed * np.sqrt(2 * cones.count),
            s @ z,
        )
        # Equation (2.28). The barrier's Hessian is H = diag(curvature) plus, for each cone, its
        # part of g gᵀ.
        g, curvature, pull = (
            -2 * cones.signs * s / room,
            -2 * cones.signs / room,
            weight / (s @ z) * z,
        )
        gA = np.add.reduceat(g[:, None] * A, cones.heads)
        try:
            dx = np.linalg.solve(A.T @ (curvature[:, None] * A) + gA.T @ gA, A.T @ (pull + g))
        except np.linalg.LinAlgError:  # The point is on a wall, as far as rounding can tell.
            return
        ds = -A @ dx
        dz = -pull - g - curvature * ds - g * np.bincount(cones.owner, g * ds)[cones.owner]
        p, q = _plane_search(cones, weight, s, ds, z, dz)
        if not max(p, q) > SHORTEST:
            return
        x, z = x + p * dx, z + q * dz


def _plane_search(
    cones: _Cones, weight: float, s: Array, ds: Array, z: Array, dz: Array
) -> tuple[float, float]:
    """The step lengths for s and z that minimise the potential, found one at a time, a few times
    over.
    """

    def best(point: Array, direction: Array, partner: Array) -> float:
        # Along a line each cone's t² − ‖u‖² is a quadratic, so the potential costs little to
        # evaluate.
        constant, linear, square = (
            cones.form(point, point),
            cones.form(point, direction),
            cones.form(direction, direction),
        )
        spread = np.sqrt((linear**2 - constant * square).clip(0))
        # Stop short of the nearest wall, and of steps a hundred times the distance to it.
        longest = 0.999 / max(
            np.max((spread - linear) / constant),
            np.max((spread + np.abs(linear)) / constant) / 100,
            SHORTEST,
        )
        gap, slope = point @ partner, direction @ partner

        def potential(length: float) -> float:
            rooms = constant + length * (2 * linear + length * square)
            return weight * np.log(max(gap + length * slope, TINY)) - np.log(rooms.clip(TINY)).sum()

        return float(
            minimize_scalar(
                potential, bounds=(0, longest), options={"xatol": LENGTH_ERROR * longest}
            ).x
        )

    p = q = 0.0
    for _ in range(2):
        p = best(s, ds, z + q * dz)
        q = best(z, dz, s + p * ds)
    return p, q


def _phase_one(
    form: _StandardForm, radius: float, greed: float, search: Search
) -> tuple[Array, float]:
    """Minimise how far the cones must be widened to hold a point x. It is strictly feasible if that
    is negative.
    """
    cones, start = _Cones(form.sizes), np.zeros(len(form.f) + 1)
    start[-1] = np.max(cones.lengths(form.b) - form.b[cones.heads], initial=-2.0) + 1
    A, f = np.c_[form.A, -cones.unit], np.eye(len(start))[-1]
    for x, z in _steps(A, form.b, f, form.sizes, start, max(radius / 2, 2 * abs(start[-1])), greed):  # noqa: B007
        if x[-1] < -TIGHT:
            break
        search.check_time()
    # The dual point would prove infeasibility, if it were so.
    if x[-1] > NO_ROOM and form.b @ z >= 0:
        raise SolverError("potential-reduction stopped making progress towards a feasible point")
    return x[:-1], float(x[-1])
