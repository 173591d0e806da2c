from dataclasses import dataclass
import numpy as np
from cvxport.conic.program import Solution
from cvxport.conic.separable.model import NotSeparable
from cvxport.conic.separable.newton import ProximalNewton
from cvxport.conic.separable.structure import Separable
from cvxport.errors import UnsupportedProblemError
from cvxport.methods.method import MasterMethod
from cvxport.methods.search import OutOfSteps
from cvxport.methods.subproblem import judged

@dataclass(frozen=True)
class DualNewton(MasterMethod):
    name = "dual-newton"
    condenses = False
    def _solve(self, master, start):
        search = master.search
        try:
            separable = Separable(master.program)
        except NotSeparable as e:
            raise UnsupportedProblemError(str(e))
        newton = ProximalNewton(separable.dual, None, search.check_time)
        for at, radii in newton.rounds(300):
            y, z = separable.solution(at, radii)
            solution = judged(master.program, Solution("optimal", y, z, counts={"steps": newton.steps, "ev": newton.evaluations, "m": len(at.gradient)}))
            master.record(solution)
            if search.done:
                return solution
            if len(search.history) > 2: break
        raise OutOfSteps(f"no convergence {newton.steps} {len(search.history)}")
