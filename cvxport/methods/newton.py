"""Newton's method for smooth measures. Its subproblems have a size that does not depend on the scenarios."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe
from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import solve_program
from cvxport.data.checks import Array, whole_number
from cvxport.errors import SolverError
from cvxport.measures.entropic.tempering import TemperedEntropic, try_worst_loss
from cvxport.measures.hinge.measure import Hinge
from cvxport.methods.active_set import locate_bands
from cvxport.methods.cutting_planes import Cuts
from cvxport.methods.shared.descent import Descent
from cvxport.methods.shared.master import LowerModel, Master
from cvxport.methods.shared.method import Method, integer_part
from cvxport.methods.shared.search import Search
from cvxport.methods.shared.smoothers import is_smooth, smoothers_for

#: The Hessian has a row and a column for each entry of a measure's argument.
LONGEST_ARGUMENT = 5000


@dataclass(frozen=True)
class Newton(Method):
    """For EVaR, as objective or limit. Hinge measures beside it get an active set, and any others get cuts."""

    name = "newton"
    max_steps: int = 300

    def __post_init__(self) -> None:
        whole_number(self.max_steps, "max_steps")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        smooth = [atom for atom in measure_atoms(problem) if is_smooth(atom.measure)]
        if not smooth:
            return "it needs a smooth measure such as evar, and the problem has none"
        if long := [atom for atom in smooth if atom.args[0].size > LONGEST_ARGUMENT]:
            return f"the Hessian of {describe(long[0])} would have over {LONGEST_ARGUMENT} rows"
        return integer_part(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        self._iterate(Master(problem, search))

    def _iterate(self, master: Master, near: Array | None = None) -> Solution:
        """Solve, starting from a point ``near`` the optimum if one is known. Returns the last step's solution."""
        search = master.search
        descent = Descent(master, near)
        models: dict[int, LowerModel] = {}
        if any(isinstance(term.measure, Hinge) for term in master.terms):
            models |= locate_bands(master, descent)
        smoothers = smoothers_for(master, descent.y, skip=models)
        models |= {k: Cuts(term) for k, term in enumerate(master.terms) if k not in models and k not in smoothers}

        for _ in range(self.max_steps):
            step = descent.step(smoothers, models)
            every_model = [models.get(k) or descent.tangents[k] for k in range(len(master.terms))]
            if not step.has_point or np.abs(descent.y).max() > 1e6:
                # Either the problem is infeasible or unbounded, which this raises, or a cutting plane helps out.
                master.block_ray(every_model, near=descent.y)
                descent.y = master.solve(every_model).y[: len(descent.y)]
            master.offer(descent.y)
            master.prove(step)
            if not search.done:
                rows = [model.rows() for model in every_model]
                tangents = solve_program(master.assemble(rows).program, search.seconds_left)
                master.prove(tangents)
                if cold := [k for k, each in smoothers.items() if isinstance(each, TemperedEntropic) and each.cooling]:
                    try_worst_loss(master, rows, cold, descent.y)
            search.step()
            if search.done:
                return step
        raise SolverError(f"newton did not converge in {self.max_steps} steps")
