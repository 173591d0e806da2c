"""Benders decomposition (Palczewski, 2018, figure 1): one aggregated cut per measure and round."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvxport.conic.program import Solution
from cvxport.data.checks import Array
from cvxport.errors import LimitError, SolverError
from cvxport.measures.cuts import Faceted
from cvxport.measures.models import LowerModel
from cvxport.methods.master import Master, Term
from cvxport.methods.method import MasterMethod
from cvxport.methods.relaxation import solve_relaxation
from cvxport.methods.robust.look_ahead import LookAhead
from cvxport.methods.warm_start import WarmStart

#: It has stalled once the master's solution has moved by less than this, in scaled units, for this
#: many rounds.
SAME_POINT, PATIENCE = 1e-7, 10
#: A brief try has this many rounds, and ends once more cuts than this bind. It would then take
#: many, and slow ones.
FEW_ROUNDS, FEW_BINDING = 12, 35
#: Beside the largest, a multiplier this small is a solver's error.
SLACK = 1e-5


@dataclass(frozen=True)
class CuttingPlanes(MasterMethod):
    """The convex part of ``Benders``, which the integer methods use for their subproblems too."""

    name = "benders"
    stabilisation: float = 0.8
    max_rounds: int = 5000

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search, average, last, repeats = master.search, None, np.full(1, np.inf), 0
        models = start.cuts = start.cuts or [_first_model(term) for term in master.terms]  # Step 1.
        look_ahead = LookAhead(start.splitting)
        for _ in range(self.max_rounds):
            solution = solve_relaxation(master, models)  # Step 2: the master problem.
            # Its value is the lower bound and the true value the upper; the paper swaps them.
            master.record(solution)
            if search.done:  # Step 3: stop when they meet.
                return solution
            y = solution.y[: master.program.width]
            if not _refined(master, models, y):  # Step 4: a cut for each measure.
                return solution
            repeats = repeats + 1 if np.abs(y - last).max() < SAME_POINT else 0
            if repeats > PATIENCE:
                raise SolverError("benders stopped making progress")
            last = y
            # Not in the paper.
            if self.stabilisation and not look_ahead.add_cut(master, models[0], solution):
                average = (
                    y
                    if average is None
                    else self.stabilisation * average + (1 - self.stabilisation) * y
                )
                master.refine(models, average)
        raise LimitError(f"benders reached its limit of {self.max_rounds} rounds")


class FewCuts(MasterMethod):
    """A brief try of the same steps. About as many cuts bind as assets are held, so it gives up if
    those are many.
    """

    name = CuttingPlanes.name

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        models = start.cuts = start.cuts or [_first_model(term) for term in master.terms]
        for _ in range(FEW_ROUNDS):
            master.record(solution := solve_relaxation(master, models))
            on_cuts = solution.z[len(master.program.b) :]
            binding = np.count_nonzero(on_cuts > SLACK * on_cuts.max(initial=0))
            if (
                master.search.done
                or binding > FEW_BINDING
                or not _refined(master, models, solution.y)
            ):
                break
        return solution


def _refined(master: Master, models: Sequence[LowerModel], y: Array) -> bool:
    """Swap the cuts that have long been slack for new ones at y. Tell whether there were any new
    ones.
    """
    for term, model in zip(master.terms, models):
        model.forget_slack(term.argument.at(y))
    return master.refine(models, y)


def _first_model(term: Term) -> LowerModel:
    """The paper's cuts for a sum over scenarios. Any other measure may have a better model of its
    own.
    """
    if isinstance(term.measure, Faceted):
        return term.measure.facets(term.start())
    hints = term.measure.cost_hints()
    return (
        term.cuts() if hints.pieces or hints.scenarios else term.measure.lower_model(term.start())
    )
