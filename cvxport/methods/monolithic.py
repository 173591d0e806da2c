"""The method that gives the whole problem, with every measure in conic form, to one solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers, measure_atoms
from cvxport.atoms.readable import describe
from cvxport.conic.compile.compiled import Compiled, Guess
from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.any_solver import require_installed
from cvxport.conic.solvers.clarabel import CAUTIOUS
from cvxport.conic.solvers.dispatch import solve_named
from cvxport.conic.solvers.memory import memory_limit
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers
from cvxport.errors import InputError, SolverError, UnsupportedProblemError
from cvxport.measures.measure import conic_bytes, hints_of
from cvxport.measures.robust.semidefinite import INTERIOR_POINT_ORDER
from cvxport.methods.integer.branch_and_bound import find_start
from cvxport.methods.integer.formulation.big_m import BigM, on_off_atoms, switched_expressions
from cvxport.methods.integer.formulation.perspective import with_perspective
from cvxport.methods.integer.formulation.tighten import with_tight_switches
from cvxport.methods.method import Method, beyond_memory
from cvxport.methods.polish import polished, refined
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.search import NEARLY_ZERO, Search
from cvxport.methods.subproblem import SUBPROBLEM_GAP_FRACTION, TREE_GAP, judged, solve_program

#: For each step of iterative refinement, how far the optimum may be from the point, in scaled units.
REFINEMENT_RADII = (1e-4, 1e-7, 1e-10)


@dataclass(frozen=True)
class Monolithic(Method):
    """The whole problem, in its scaled conic form, handed to one numerical solver.

    It takes any problem whose conic form fits in memory. The answer is checked like any other,
    except that the bound of HiGHS's tree search is taken on trust, as SCIP's always is. Other
    solvers' trees give no bound. The method's name is ``"monolithic"``.

    Parameters
    ----------
    solver : str, optional
        Any that CVXPY has installed, such as ``"HIGHS"``. The default is Clarabel; SCS for large
        semidefinite cones; and with integers, HiGHS for a linear problem and SCIP for others.
    options : mapping, optional
        Settings that go to the solver, under its own names for them.
    perspective : bool
        Whether to strengthen a quadratic objective over entries that are switched on and off, as by
        ``cardinality``. It changes the relaxation, and not the optimum.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.Monolithic("HIGHS", {"presolve": "off"}))
    >>> result[w].round(3).to_dict(), round(result.value, 4)
    ({'A': 0.4, 'B': 0.6}, 0.01)
    """

    name = "monolithic"
    solver: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    perspective: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.solver, str | None):
            raise InputError(f"solver must be a name such as 'HIGHS', not {self.solver!r}")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return conic_form_obstacle(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        # When this method is a fall-back of ``auto``, nothing has checked yet that it applies.
        if obstacle := self._obstacle(problem):
            raise UnsupportedProblemError(f"{self.name} does not fit this problem: {obstacle}")
        if self.solver is not None:
            require_installed(self.solver.upper())
        # With integers, look for a first point by heuristics, unless an earlier attempt did.
        if not search.history and has_integers(problem):
            find_start(problem, search)
            if search.done:
                return
        compiled, program = self._compile(problem, search)
        solution = self._solve(program, search, _incumbent(compiled, program, search))
        if solution.is_infeasible and solution.is_trusted:
            self._confirm_infeasible(problem, program, search)
        solution = require_optimum(search, compiled, program, solution)
        search.record(compiled, solution)

        # If the gap is still open, solve again on the active constraints. Rescaling is likelier to
        # close it, so wait until that has been tried, unless the gap is closed and only the point
        # is inaccurate, or the optimum may be zero.
        is_rescaled = search.guess.units is not None
        may_help = is_rescaled or search.proven or abs(solution.bound) < NEARLY_ZERO
        can_polish = not program.integers.size and solution.z.size
        if may_help and can_polish and not search.done and search.seconds_left:
            exact = polished(program, solution, search.seconds_left, search.bound < 0)
            search.record(compiled, exact)
            # Base any rescaling on the first solution: the polish may have had a wrong active set.
            search.last_y = solution.y
        if can_polish and search.best.zero_scale:
            _refine(search, compiled, program, solution.y)

    def _compile(self, problem: cp.Problem, search: Search) -> tuple[Compiled, Program]:
        """The compiled problem, and its program with big-M rows for atoms such as cardinality."""
        atoms = on_off_atoms(problem)
        watched = [*switched_expressions(atoms), *map(_flat, _integer_variables(problem))]
        compiled = search.compile(problem, watched, condense=self.perspective)
        if not atoms:
            return compiled, with_tight_switches(compiled.program)
        big_m = BigM(atoms, compiled.maps[: 2 * len(atoms)], compiled.program)
        program = with_tight_switches(big_m.linked(compiled.program))
        if self.perspective:
            program = with_perspective(program, big_m, search.seconds_left)
        return compiled, program

    def _solver_for(self, program: Program) -> str:
        if self.solver:
            return self.solver.upper()
        if program.integers.size:
            return "HIGHS" if program.is_linear else "SCIP"
        # A semidefinite cone of order n has n(n + 1) / 2 entries.
        sizes = [cone.size for cone in program.cones if cone.kind == "semidefinite"]
        order = math.isqrt(2 * max(sizes, default=0))
        return "CLARABEL" if order <= INTERIOR_POINT_ORDER + 1 else "SCS"

    def _solve(self, program: Program, search: Search, start: Array | None = None) -> Solution:
        """Call the solver, again with cautious settings if it stalls, and check its bound."""
        search.check_time()
        solver = self._solver_for(program)
        gap = SUBPROBLEM_GAP_FRACTION * search.tolerance
        if program.integers.size:
            # A smaller gap costs many nodes, so leave only a small margin for the solver's error.
            gap = max(gap, search.tolerance - TREE_GAP)
        answer = solve_named(solver, program, search.seconds_left, self.options, gap, start)
        if answer.shortfall == "stalled":
            options = CAUTIOUS | dict(self.options)
            retry = solve_named(solver, program, search.seconds_left, options, gap)
            if retry.shortfall != "stalled":
                answer = retry
        return judged(program, answer, worth=search.worth)

    def _confirm_infeasible(self, problem: cp.Problem, program: Program, search: Search) -> None:
        """Raise SolverError unless an integer solver's verdict of infeasibility is confirmed.

        That verdict has no certificate. It is accepted if the continuous relaxation is proven
        infeasible, or if the solver repeats it under a different scaling.
        """
        relaxation = program.relaxed().feasibility_problem()
        if solve_program(relaxation, search.seconds_left).is_infeasible:
            return
        search.guess = Guess(source="data" if search.guess.source == "given" else "given")
        compiled, program = self._compile(problem, search)
        rescaled = self._solve(program, search)
        if not rescaled.is_infeasible:
            search.offer_scaled(compiled, search.require_point(rescaled).y)
            raise SolverError(
                "the solver finds the problem infeasible in some units, and feasible in others"
            )


def _refine(search: Search, compiled: Compiled, program: Program, start: Array) -> None:
    """For an objective that a solver cannot tell from zero: refine until the gap is closed."""
    y = start
    for radius in REFINEMENT_RADII:
        if search.proven or not search.seconds_left:
            break
        solution = refined(program, y, radius, search.seconds_left)
        if solution.has_point:
            y = solution.y
            # ``record`` moves entries onto nearby bounds, which can undo so small a step.
            search.offer_scaled(compiled, y, snap=0.0)
        search.record(compiled, solution)
    search.last_y = start  # Any rescaling is based on this point.


def conic_form_obstacle(problem: cp.Problem) -> str | None:
    """Why the measures' conic forms would not fit in memory; None if they would."""
    if obstacle := beyond_memory(problem):
        return obstacle
    atoms = measure_atoms(problem)
    needed = [conic_bytes(atom.measure) for atom in atoms]
    if sum(needed) <= memory_limit():
        return None
    largest = atoms[int(np.argmax(needed))]
    hints = hints_of(largest.measure)
    if hints.pieces:
        lighter = "active-set"
    elif hints.smooth:
        lighter = "newton"
    else:
        lighter = "benders"
    return (
        f"the conic form, mostly that of {describe(largest)}, would need about"
        f" {sum(needed) / 1e9:,.0f} GB of memory, and there are {memory_limit() / 1e9:,.0f} GB;"
        f" {lighter} does without that form"
    )


def _integer_variables(problem: cp.Problem) -> list[cp.Variable]:
    variables = [each for each in problem.variables() if each.size]
    return [each for each in variables if each.boolean_idx or each.integer_idx]


def _flat(variable: cp.Variable) -> cp.Expression:
    return cp.vec(variable, order="F")


def _incumbent(compiled: Compiled, program: Program, search: Search) -> Array | None:
    """A start for the solver: the best point's integer variables, and NaN for the others."""
    if search.point is None or not program.integers.size:
        return None
    start = np.full(program.width, np.nan)
    variables = _integer_variables(search.problem)
    # The integer variables' maps come last in ``compiled.maps``, so pair them from the end.
    for variable, (matrix, _) in zip(variables[::-1], compiled.maps[::-1]):
        is_integer = np.isin(matrix.indices, program.integers)
        values = np.ravel(search.point[variable.id], order="F")[row_numbers(matrix)]
        start[matrix.indices[is_integer]] = values[is_integer]
    return start
