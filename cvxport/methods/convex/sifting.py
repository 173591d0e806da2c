"""In a series of solves, leave out the assets that the last one did not hold and was far from buying."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.sifting import Prices, Sieve
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.methods.convex.dense_qp import DenseQP, most_variables
from cvxport.methods.master import Master
from cvxport.methods.method import MOST_MISSES, MasterMethod, WarmStart, WholeMethod
from cvxport.methods.subproblem import judged

#: With fewer variables than this that have a bound, a step of any solver is mostly overhead.
LEAST_BOUNDED = 80


@dataclass(frozen=True)
class Sifting(MasterMethod):
    """The method ``sure`` on a few of the variables; then on all of them, if there is no proof."""

    name = "sifting"
    sure: WholeMethod

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        master.search.method = self.sure.name
        solution = self._try(master, start) or self.sure._solve(master, start)
        start.prices = None if solution.program is None else Prices.of(solution.program, solution)
        return solution

    def _try(self, master: Master, start: WarmStart) -> Solution | None:
        if start.prices is None or start.misses >= MOST_MISSES:
            return None
        search, assembly = master.search, master.complete()
        if len(start.prices.y) != assembly.program.width or not (sieve := Sieve(assembly.program, start.prices)).pays:
            return None
        search.check_time()
        start.misses += 1
        if (solution := sieve.solve(partial(self.sure._solve_briefly, search=search))) is None:
            return None
        master.record(solution := assembly.completed(judged(assembly.program, solution, ACCURATE)))
        if not search.done:
            return None
        start.misses = 0
        return solution


def with_sifting(method: WholeMethod, master: Master) -> MasterMethod:
    """DAQP starts warm by itself, so a program that it takes whole is left to it."""
    least = most_variables(master.search) if isinstance(method, DenseQP) else LEAST_BOUNDED
    return Sifting(method) if np.count_nonzero(np.isfinite(master.program.box).any(axis=0)) > least else method
