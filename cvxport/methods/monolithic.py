"""The whole problem in one piece, with every measure in its conic form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.conic.compile import Compiled
from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.any_solver import require_installed
from cvxport.conic.solvers.clarabel import UNREFINED, solve_clarabel
from cvxport.conic.solvers.dispatch import solve_named
from cvxport.errors import InputError
from cvxport.measures.robust.semidefinite import INTERIOR_POINT_ORDER
from cvxport.methods.integer.big_m import Switchboard, on_off_atoms, wiring
from cvxport.methods.integer.perspective import with_perspective
from cvxport.methods.shared.method import Method, beyond_memory
from cvxport.methods.shared.search import Search


@dataclass(frozen=True)
class Monolithic(Method):
    """Hands the scaled conic form to one numerical solver.

    ``solver`` is any that CVXPY has installed, and ``options`` go to it. The default is Clarabel; SCS for large
    semidefinite cones; and with integers, HiGHS for a linear problem and SCIP for others. ``perspective``
    strengthens a quadratic objective over entries that are switched on and off.
    """

    name = "monolithic"
    solver: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    perspective: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.solver, str | None):
            raise InputError(f"solver must be a name such as 'HIGHS', not {self.solver!r}")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return beyond_memory(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        if self.solver is not None:
            require_installed(self.solver.upper())
        atoms = on_off_atoms(problem)
        compiled = Compiled(
            problem.objective,
            problem.constraints,
            wiring(atoms),
            condense=self.perspective,
            parametric=search.parametric,
        )
        program = compiled.program
        if atoms:
            board = Switchboard(atoms, compiled.maps, program)
            program = board.wired(program)
            program = with_perspective(program, board) if self.perspective else program
        if (
            self.solver is None
            and program.is_polyhedral
            and program.P.nnz
            and program.width > 1000
            and not program.integers.size
        ):
            # A large quadratic program is seldom hard. The point and the bound are checked, so haste is safe.
            search.record(compiled, solve_clarabel(program, search.seconds_left, UNREFINED | dict(self.options)))
            if search.done:
                return
        solution = search.require_point(self._solve(program, search))
        search.record(compiled, solution)
        search.trusted = solution.status == "optimal" and search.point is not None and search.bound == -np.inf
        if not search.proven and not compiled.program.integers.size:
            # The units were a guess from the data, and a rough solution is a better one.
            compiled.rescale_to(solution.y)
            search.record(compiled, self._solve(compiled.program, search))

    def _solve(self, program: Program, search: Search) -> Solution:
        search.check_time()
        entries = max((cone.size for cone in program.cones if cone.kind == "semidefinite"), default=0)
        default = "CLARABEL" if math.isqrt(2 * entries) <= INTERIOR_POINT_ORDER + 1 else "SCS"
        if program.integers.size:
            default = "HIGHS" if program.is_linear else "SCIP"
        solver = (self.solver or default).upper()
        return solve_named(solver, program, search.seconds_left, self.options, search.tolerance / 4)
