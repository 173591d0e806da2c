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
    """What ``Monolithic`` is for a problem, for a master. A ``rough`` solve settles for seven
    digits.
    """

    name = "monolithic"
    rough: bool = False

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search, assembly = master.search, master.complete()
        search.check_time()
        solution = solve_program(assembly.program, search.seconds_left, rough=self.rough)
        solution = assembly.completed(
            require_optimum(search, master.compiled, assembly.program, solution)
        )
        master.record(solution)
        return solution
