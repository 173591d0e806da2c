"""Benders decomposition (Palczewski, 2018, figure 1): one aggregated cut per measure and round.

A cut at xₖ is ρ(x) ≥ ρ(xₖ) + gₖᵀ(x − xₖ), for a subgradient gₖ of the measure ρ. The master problem
has the maximum of the cuts so far in place of ρ, so its optimum is a lower bound.
"""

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

#: In scaled units, two solutions of the master that differ by less than this count as the same.
SAME_POINT_TOLERANCE = 1e-7
#: The method has stalled if the master's solution stays the same for more than this many rounds.
MAX_REPEATS = 10
#: The most rounds that ``FewCuts`` takes before it leaves the problem to another method.
MAX_TRIAL_ROUNDS = 12
#: ``FewCuts`` gives up once more cuts than this bind, since it would then need many slow rounds.
MAX_TRIAL_BINDING_CUTS = 35
#: A cut counts as binding if its multiplier is above this fraction of the largest cut's.
BINDING_FRACTION = 1e-5


@dataclass(frozen=True)
class CuttingPlanes(MasterMethod):
    """The convex part of ``Benders``, which the integer methods use for their subproblems too."""

    name = "benders"
    stabilisation: float = 0.8
    max_rounds: int = 5000

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search = master.search
        models = _first_models(master, start)  # Step 1: the first cuts.
        look_ahead = LookAhead(start.splitting)
        average = None
        previous = np.full(1, np.inf)
        repeats = 0
        for _ in range(self.max_rounds):
            solution = solve_relaxation(master, models)  # Step 2: the master problem.
            # The master's value is the lower bound, and the true objective at its solution is the
            # upper bound. The paper has these two the other way round.
            master.record(solution)
            if search.done:  # Step 3: stop when the bounds meet.
                return solution
            y = solution.y[: master.program.width]
            if not _update_cuts(master, models, y):  # Step 4: a cut for each measure.
                return solution

            # Stop if the master's solution no longer moves.
            repeats = repeats + 1 if np.abs(y - previous).max() < SAME_POINT_TOLERANCE else 0
            if repeats > MAX_REPEATS:
                raise SolverError("benders stopped making progress")
            previous = y

            # Stabilisation, which is not in the paper: the master's solutions zigzag, so also cut
            # at their moving average. A worst-case volatility has a better second cut of its own.
            if self.stabilisation and not look_ahead.add_cut(master, models[0], solution):
                memory = self.stabilisation
                average = y if average is None else memory * average + (1 - memory) * y
                master.refine(models, average)
        raise LimitError(f"benders reached its limit of {self.max_rounds} rounds")


class FewCuts(MasterMethod):
    """A few rounds of Benders' method, which the planner tries before a slower method.

    About as many cuts bind as assets are held, so this succeeds only where few assets are held.
    """

    name = CuttingPlanes.name

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        models = _first_models(master, start)
        for _ in range(MAX_TRIAL_ROUNDS):
            solution = solve_relaxation(master, models)
            master.record(solution)
            multipliers = solution.z[len(master.program.b) :]  # The cuts are the last rows.
            binding = np.count_nonzero(multipliers > BINDING_FRACTION * multipliers.max(initial=0))
            if master.search.done or binding > MAX_TRIAL_BINDING_CUTS:
                break
            if not _update_cuts(master, models, solution.y):
                break
        return solution


def _update_cuts(master: Master, models: Sequence[LowerModel], y: Array) -> bool:
    """Drop the cuts that have long been slack, and add cuts at y. Tell whether any was new."""
    for term, model in zip(master.terms, models):
        model.forget_slack(term.argument.at(y))
    return master.refine(models, y)


def _first_models(master: Master, start: WarmStart) -> list[LowerModel]:
    """The warm start's lower models, or new ones, which are stored there for the next solve."""
    if not start.cuts:
        start.cuts = [_first_model(term) for term in master.terms]
    return start.cuts


def _first_model(term: Term) -> LowerModel:
    """The paper's aggregated cuts for a sum over scenarios; otherwise the measure's own model."""
    if isinstance(term.measure, Faceted):
        return term.measure.facets(term.start())
    hints = term.measure.cost_hints()
    if hints.pieces or hints.scenarios:
        return term.cuts()
    return term.measure.lower_model(term.start())
