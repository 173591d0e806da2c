"""The whole problem in one piece, with every measure in its conic form."""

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
from cvxport.methods.polish import polished
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.search import NEARLY_ZERO, Search
from cvxport.methods.subproblem import TREE_GAP, judged, solve_program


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
        # As a fall-back of auto, it is run without being asked.
        if obstacle := self._obstacle(problem):
            raise UnsupportedProblemError(f"{self.name} does not fit this problem: {obstacle}")
        if self.solver is not None:
            require_installed(self.solver.upper())
        # Any earlier attempt has looked for one already.
        if not search.history and has_integers(problem):
            find_start(problem, search)
            if search.done:
                return
        compiled, program = self._compile(problem, search)
        is_convex = not program.integers.size
        solution = self._solve(program, search, _incumbent(compiled, program, search))
        if solution.is_infeasible and solution.is_trusted:
            self._confirm_infeasible(problem, program, search)
        solution = require_optimum(search, compiled, program, solution)
        search.record(compiled, solution)
        # Better units are the likelier cure, and come first, unless the optimum may be zero.
        may_help = (
            search.guess.units is not None or search.proven or abs(solution.bound) < NEARLY_ZERO
        )
        if may_help and is_convex and solution.z.size and not search.done and search.seconds_left:
            search.record(
                compiled, polished(program, solution, search.seconds_left, search.bound < 0)
            )
            search.rough = solution.y  # A wrong choice of constraints says nothing of the units.

    def _compile(self, problem: cp.Problem, search: Search) -> tuple[Compiled, Program]:
        atoms = on_off_atoms(problem)
        compiled = search.compile(
            problem,
            [*switched_expressions(atoms), *map(_flat, _whole_variables(problem))],
            condense=self.perspective,
        )
        if not atoms:
            return compiled, with_tight_switches(compiled.program)
        big_m = BigM(atoms, compiled.maps[: 2 * len(atoms)], compiled.program)
        program = with_tight_switches(big_m.linked(compiled.program))
        return compiled, (
            with_perspective(program, big_m, search.seconds_left) if self.perspective else program
        )

    def _solver_for(self, program: Program) -> str:
        entries = max(
            (cone.size for cone in program.cones if cone.kind == "semidefinite"), default=0
        )
        default = "CLARABEL" if math.isqrt(2 * entries) <= INTERIOR_POINT_ORDER + 1 else "SCS"
        if program.integers.size:
            default = "HIGHS" if program.is_linear else "SCIP"
        return (self.solver or default).upper()

    def _solve(self, program: Program, search: Search, start: Array | None = None) -> Solution:
        search.check_time()
        solver = self._solver_for(program)
        gap = max(
            search.tolerance / 4, search.tolerance - TREE_GAP if program.integers.size else 0.0
        )
        answer = solve_named(solver, program, search.seconds_left, self.options, gap, start)
        if answer.shortfall == "stalled":
            again = solve_named(
                solver, program, search.seconds_left, CAUTIOUS | dict(self.options), gap
            )
            answer = answer if again.shortfall == "stalled" else again
        return judged(program, answer, worth=search.worth)

    def _confirm_infeasible(self, problem: cp.Problem, program: Program, search: Search) -> None:
        """A tree search has no certificate. Unless the relaxation has one, it must say the same in
        other units.
        """
        if solve_program(
            program.relaxed().feasibility_problem(), search.seconds_left
        ).is_infeasible:
            return
        search.guess = Guess(source="data" if search.guess.source == "given" else "given")
        compiled, program = self._compile(problem, search)
        if not (second := self._solve(program, search)).is_infeasible:
            search.offer_scaled(compiled, search.require_point(second).y)
            raise SolverError(
                "the solver finds the problem infeasible in some units, and feasible in others"
            )


def conic_form_obstacle(problem: cp.Problem) -> str | None:
    """Why the measures cannot be put in conic form, by us or by plain CVXPY, for lack of memory.
    None if they can.
    """
    if obstacle := beyond_memory(problem):
        return obstacle
    atoms = measure_atoms(problem)
    needed = [conic_bytes(atom.measure) for atom in atoms]
    if sum(needed) <= memory_limit():
        return None
    largest = atoms[int(np.argmax(needed))]
    hints = hints_of(largest.measure)
    lighter = "active-set" if hints.pieces else "newton" if hints.smooth else "benders"
    return (
        f"the conic form, mostly that of {describe(largest)}, would need about"
        f" {sum(needed) / 1e9:,.0f} GB of memory, and there are {memory_limit() / 1e9:,.0f} GB;"
        f" {lighter} does without that form"
    )


def _whole_variables(problem: cp.Problem) -> list[cp.Variable]:
    return [
        each for each in problem.variables() if each.size and (each.boolean_idx or each.integer_idx)
    ]


def _flat(variable: cp.Variable) -> cp.Expression:
    return cp.vec(variable, order="F")


def _incumbent(compiled: Compiled, program: Program, search: Search) -> Array | None:
    """The integers of the best point so far, among the program's variables. The others are NaN."""
    if search.point is None or not program.integers.size:
        return None
    start, variables = np.full(program.width, np.nan), _whole_variables(search.problem)
    for variable, (matrix, _) in zip(variables[::-1], compiled.maps[::-1]):
        is_whole = np.isin(matrix.indices, program.integers)
        values = np.ravel(search.point[variable.id], order="F")[row_numbers(matrix)]
        start[matrix.indices[is_whole]] = values[is_whole]
    return start
