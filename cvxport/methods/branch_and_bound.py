"""Branch and bound for any convex problem with integer variables, whatever its measures and cones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.data.checks import Array, whole_number
from cvxport.methods.convex import solve_convex
from cvxport.methods.integer.best_first import best_first
from cvxport.methods.integer.big_m import ZERO_AMOUNT
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.reweighting import reweight
from cvxport.methods.selection.problem import Selection, selection_in
from cvxport.methods.selection.tree import search_selections
from cvxport.methods.shared.method import Method
from cvxport.methods.shared.search import Search

Ranges = tuple[Array, Array]

#: A relaxed integer within this of a whole number is whole, as far as a solver can tell.
INTEGRAL = 1e-6
#: Where nothing is fractional, this tips the choice towards a variable that can still be split.
TIE_BREAK = 1e-12


@dataclass(frozen=True)
class BranchAndBound(Method):
    """Exact. Nodes are the convex envelope of the fees, and the perspective of any quadratic in the objective.

    Choosing k assets under linear constraints has a much faster node solver of its own.
    """

    name = "branch-and-bound"
    max_nodes: int | None = None

    def __post_init__(self) -> None:
        if self.max_nodes is not None:
            whole_number(self.max_nodes, "max_nodes")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return None if has_integers(problem) else "it needs integer variables, and the problem has none"

    def _run(self, problem: cp.Problem, search: Search) -> None:
        selection = selection_in(problem, search)
        if isinstance(selection, Selection) and search_selections(selection, self.max_nodes):
            return
        model = IntegerModel(problem, search, perspective=True)
        root = search.require_point(model.relax(model.low, model.high))
        model.master.prove(root)
        if model.big_m.atoms:
            reweight(model, root.y[: model.master.program.width])
            _tighten(model, root.y)
        best_first(search, (model.low, model.high), lambda node: _expand(model, *node), self.max_nodes)


def _tighten(model: IntegerModel, y: Array, rounds: int = 3) -> None:
    """Shrink the limits of the pieces that the relaxation uses in part, by solving for their extremes.

    Only points better than the best so far matter, which makes the limits far tighter than the constraints do.
    """
    big_m, program = model.big_m, model.master.program
    if program.P.nnz or model.master.terms or model.search.point is None:
        return
    best = model.search.best.objective / model.master.compiled.scaling.objective
    done = np.zeros(len(big_m.switch), dtype=bool)
    for _ in range(rounds):
        partial = ~done & (big_m.sizes(y) > ZERO_AMOUNT) & (y[big_m.switch] < 1 - INTEGRAL)
        if model.search.done or not partial.any():
            return
        for piece in np.flatnonzero(partial):
            sign = np.sign(big_m.amounts.at(y)[piece])
            better = big_m.with_rows(program).restricted(
                [program.q[None, :]], [np.array([best - program.offset + ZERO_AMOUNT])]
            )
            row, offset = big_m.amounts.matrix[[piece]].toarray()[0], big_m.amounts.offset[piece]
            extreme = -solve_convex(model.master, replace(better, q=-sign * row, offset=-sign * offset)).bound
            limits = big_m.up if sign > 0 else big_m.down
            limits[piece] = min(limits[piece], max(extreme, 0) + ZERO_AMOUNT)
        done |= partial
        model.rebuild_envelope()
        root = model.relax(model.low, model.high)
        if not root.has_point:
            return
        model.master.prove(root)
        y = root.y


def _expand(model: IntegerModel, low: Array, high: Array) -> Iterator[tuple[float, Ranges | None]]:
    unit = model.master.compiled.scaling.objective
    if (low == high).all():
        leaf = model.try_pattern(low)
        if not leaf.is_infeasible:
            yield leaf.bound * unit, None
        return
    solution = model.relax(low, high)
    if solution.is_infeasible:
        return
    bound, undecided = solution.bound * unit, low < high
    y = solution.y if solution.has_point else np.zeros(model.envelope.width)
    values = np.clip(y[model.integers], low, high)
    distance = np.abs(values - np.round(values)) * undecided
    if solution.has_point and bound < model.search.cutoff:
        # With loose limits a switch can be nearly 0 while its amount is not, so go by the amounts.
        needed = model.big_m.rounded(y)
        used = np.isin(model.integers, model.big_m.switch[model.big_m.sizes(y) > ZERO_AMOUNT])
        switches = np.isin(model.integers, model.big_m.switch)
        unpaid = np.where(switches, used * (1 - values), distance) * undecided
        if np.count_nonzero(unpaid > INTEGRAL) <= 2:
            model.try_pattern(needed[model.integers])
        if unpaid.max() > INTEGRAL:
            sizes = np.bincount(model.big_m.switch, model.big_m.sizes(y), len(y))[model.integers]
            distance = unpaid * np.where(switches, sizes, 1.0)
        elif distance.max() <= INTEGRAL:
            model.try_pattern(values)
    if bound >= model.search.cutoff:
        yield bound, None
        return

    chosen = int(np.argmax(distance + TIE_BREAK * undecided))
    split = min(np.floor(values[chosen]), high[chosen] - 1)
    below, above = high.copy(), low.copy()
    below[chosen], above[chosen] = split, split + 1
    yield bound, (low, below)
    yield bound, (above, high)
