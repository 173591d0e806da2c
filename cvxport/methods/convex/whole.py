"""A master with a row for every piece of its measures, handed to one numerical solver."""

from dataclasses import dataclass

from cvxport.conic.program import Solution
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.subproblem import solve_program
from cvxport.methods.warm_start import WarmStart


@dataclass(frozen=True)
class Whole(MasterMethod):
    """One solve of the master with every measure written out in full.

    ``Monolithic`` does the same for a CVXPY problem. With ``rough``, the solver stops at about
    seven correct digits, which takes half the time.
    """

    name = "monolithic"
    rough: bool = False

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search = master.search
        assembly = master.complete()
        search.check_time()
        solution = solve_program(assembly.program, search.seconds_left, rough=self.rough)
        solution = require_optimum(search, master.compiled, assembly.program, solution)
        solution = assembly.completed(solution)
        master.record(solution)
        return solution
