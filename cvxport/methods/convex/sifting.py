"""A working set of variables: solve with most assets held on their bounds, and prove the answer
with all of them.

In a series of solves, the set comes from the last solution. From a cold start it is the assets of
least gradient.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.sifting import Prices, Sieve
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod, WholeMethod
from cvxport.methods.subproblem import judged
from cvxport.methods.warm_start import MOST_MISSES, WarmStart

#: A cold start frees this many variables.
COLD_SET = 50


@dataclass(frozen=True)
class Sifting(MasterMethod):
    """The method ``inner`` on a few of the variables; then on all of them, if there is no proof.

    Unless ``from_cold_start`` is set, a solve that has no earlier solution to go by takes all the
    variables at once.
    """

    inner: WholeMethod
    from_cold_start: bool

    def __post_init__(self) -> None:
        vars(self)["name"] = self.inner.name

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        solution = self._try(master, start) or self.inner._solve(master, start)
        start.prices = None if solution.program is None else Prices.of(solution.program, solution)
        return solution

    def _try(self, master: Master, start: WarmStart) -> Solution | None:
        if start.misses >= MOST_MISSES or (start.prices is None and not self.from_cold_start):
            return None
        search, assembly = master.search, master.complete()
        if start.prices is not None and len(start.prices.y) == assembly.program.width:
            sieve = Sieve(assembly.program, start.prices)
        else:
            sieve = Sieve(assembly.program, _cold_prices(master, assembly.program), COLD_SET)
        if not sieve.pays:
            return None
        search.check_time()
        start.misses += 1
        if (solution := sieve.solve(partial(self.inner._solve_briefly, search=search))) is None:
            return None
        master.record(solution := assembly.completed(judged(assembly.program, solution, ACCURATE)))
        if not search.done:
            return None
        start.misses = 0
        return solution


def _cold_prices(master: Master, whole: Program) -> Prices:
    """A portfolio of nothing, with the gradient of the risk at equal weights in place of the rows'
    multipliers.
    """
    program, ones = master.program, np.ones(master.program.width)
    in_norms = program.rows("second-order") * (program.A @ ones - program.b)
    gradient = program.P @ ones + program.transposed @ in_norms / (np.linalg.norm(in_norms) or 1.0)
    for term in master.terms:
        gradient += (term.price or 1.0) * term.dense_in_y(term.cut(ones).slope, program.width)
    return Prices(
        np.zeros(whole.width), np.concatenate([gradient, np.zeros(whole.width - program.width)])
    )
