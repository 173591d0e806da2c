"""Branch and bound for any convex problem with integer variables, whatever its measures and cones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.data.checks import Array, whole_number
from cvxport.methods.convex import solve_convex
from cvxport.methods.integer.best_first import best_first
from cvxport.methods.integer.big_m import DUST
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.reweighting import Reweighting
from cvxport.methods.selection.problem import Selection, selection_in
from cvxport.methods.selection.tree import search_selections
from cvxport.methods.shared.method import Method
from cvxport.methods.shared.search import Search

Ranges = tuple[Array, Array]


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
        if isinstance(selection := selection_in(problem, search), Selection) and search_selections(
            selection, self.max_nodes
        ):
            return
        model = IntegerModel(problem, search, perspective=True)
        root = search.require_point(model.relax(model.low, model.high))
        model.master.prove(root)
        if model.board.atoms:
            Reweighting()._improve(model, root.y[: model.master.program.width])
            _tighten(model, root.y)
        best_first(search, (model.low, model.high), lambda node: _expand(model, *node), self.max_nodes)


def _tighten(model: IntegerModel, y: Array, rounds: int = 3) -> None:
    """Shrink the limits of the pieces that the relaxation uses in part, by solving for their extremes.

    Only points better than the best so far matter, which makes the limits far tighter than the constraints do.
    """
    board, program = model.board, model.master.program
    if program.P.nnz or model.master.terms or model.search.point is None:
        return
    best = model.search.best.objective / model.master.compiled.scaling.objective
    done = np.zeros(len(board.switch), dtype=bool)
    for _ in range(rounds):
        partial = ~done & (board.sizes(y) > DUST) & (y[board.switch] < 1 - 1e-6)
        if model.search.done or not partial.any():
            return
        for piece in np.flatnonzero(partial):
            sign = np.sign(board.amounts.at(y)[piece])
            better = board.wired(program).restricted([program.q[None, :]], [np.array([best - program.offset + 1e-7])])
            row, offset = board.amounts.matrix[[piece]].toarray()[0], board.amounts.offset[piece]
            extreme = -solve_convex(model.master, replace(better, q=-sign * row, offset=-sign * offset)).bound
            limits = board.up if sign > 0 else board.down
            limits[piece] = min(limits[piece], max(extreme, 0) + DUST)
        done |= partial
        model.rewire()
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
        needed = model.board.rounded(y)
        used = np.isin(model.integers, model.board.switch[model.board.sizes(y) > DUST])
        switches = np.isin(model.integers, model.board.switch)
        unpaid = np.where(switches, used * (1 - values), distance) * undecided
        if np.count_nonzero(unpaid > 1e-6) <= 2:
            model.try_pattern(needed[model.integers])
        if unpaid.max() > 1e-6:
            sizes = np.bincount(model.board.switch, model.board.sizes(y), len(y))[model.integers]
            distance = unpaid * np.where(switches, sizes, 1.0)
        elif distance.max() <= 1e-6:
            model.try_pattern(values)
    if bound >= model.search.cutoff:
        yield bound, None
        return

    chosen = int(np.argmax(distance + 1e-12 * undecided))
    split = min(np.floor(values[chosen]), high[chosen] - 1)
    below, above = high.copy(), low.copy()
    below[chosen], above[chosen] = split, split + 1
    yield bound, (low, below)
    yield bound, (above, high)
