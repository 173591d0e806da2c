"""Sifting: solve with most assets fixed on their bounds, and prove the answer with all of them.

The assets that are left free are the working set. In a series of solves it is chosen by the last
solution and its reduced costs. From a cold start it is the assets of least marginal risk.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.sifting import LastSolution, WorkingSet
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod, WholeMethod
from cvxport.methods.subproblem import judged
from cvxport.methods.warm_start import MAX_FAILED_TRIES, WarmStart

#: From a cold start, this many variables of least reduced cost enter the first working set.
COLD_START_SIZE = 50


@dataclass(frozen=True)
class Sifting(MasterMethod):
    """The method ``inner`` on a working set of variables, then on all if the gap is still open.

    Without an earlier solution, a working set is tried only if ``from_cold_start`` is set.
    """

    inner: WholeMethod
    from_cold_start: bool

    def __post_init__(self) -> None:
        vars(self)["name"] = self.inner.name  # A frozen dataclass refuses plain assignment.

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        solution = self._try_working_set(master, start) or self.inner._solve(master, start)
        start.last_solution = (
            None if solution.program is None else LastSolution.of(solution.program, solution)
        )
        return solution

    def _try_working_set(self, master: Master, start: WarmStart) -> Solution | None:
        """A solution that closes the gap; None if sifting fails, or is not worth trying."""
        is_cold = start.last_solution is None
        if start.failed_tries >= MAX_FAILED_TRIES or (is_cold and not self.from_cold_start):
            return None
        search = master.search
        assembly = master.complete()
        program = assembly.program

        # Choose the working set.
        if start.last_solution is not None and len(start.last_solution.y) == program.width:
            working_set = WorkingSet(program, start.last_solution)
        else:
            working_set = WorkingSet(
                program, _guess_reduced_costs(master, program), COLD_START_SIZE
            )
        if not working_set.is_worthwhile:  # Too few variables would be fixed to save time.
            return None

        # Solve on it. The attempt counts as a failure until the gap is closed.
        search.check_time()
        start.failed_tries += 1
        solution = working_set.solve(partial(self.inner._solve_without_fallback, search=search))
        if solution is None:
            return None

        # Prove the bound on the program with all its variables.
        solution = assembly.completed(judged(program, solution, ACCURATE))
        master.record(solution)
        if not search.done:
            return None
        start.failed_tries = 0
        return solution


def _guess_reduced_costs(master: Master, whole: Program) -> LastSolution:
    """A substitute for an earlier solution of ``whole``, the master with its measures written out.

    The point is 0. The gradient of the risk, with every scaled variable at 1, stands in for the
    part Aᵀz of the reduced costs. The risk is the quadratic term, the norms and the measures.
    """
    program = master.program
    ones = np.ones(program.width)
    in_norms = program.rows("second-order") * (program.A @ ones - program.b)
    norm_gradient = program.transposed @ in_norms / (np.linalg.norm(in_norms) or 1.0)
    gradient = program.P @ ones + norm_gradient
    for term in master.terms:
        weight = term.weight or 1.0  # A measure in a constraint has no weight in the objective.
        gradient += weight * term.dense_in_y(term.cut(ones).slope, program.width)
    padding = np.zeros(whole.width - program.width)
    return LastSolution(np.zeros(whole.width), np.concatenate([gradient, padding]))
