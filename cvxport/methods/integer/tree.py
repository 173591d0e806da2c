"""Branch and bound over the ranges of the integers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.branching import Branch, Pseudocosts, children
from cvxport.methods.integer.heuristics import Heuristics
from cvxport.methods.integer.nodes.afresh import THOROUGH, Relaxation
from cvxport.methods.search import OutOfSteps

#: The heuristics get this share of the solves at first. It halves each time that they find nothing,
#: down to the least.
HEURISTIC_SHARE, LEAST_SHARE = 0.3, 0.05
#: They wait for this many solves at the start, by which an easy problem is over.
FIRST_WAIT = 100


class Node(NamedTuple):
    low: Array
    high: Array
    branch: Branch | None = None


class Tree:
    def __init__(self, heuristics: Heuristics, patience: float) -> None:
        self.patience = patience
        self.heuristics, self.nodes, self.model = heuristics, heuristics.nodes, heuristics.model
        self.pseudocosts = Pseudocosts(self.nodes)
        self._share, self._next_search = HEURISTIC_SHARE, self.nodes.solves + FIRST_WAIT
        self._improved: Array | None = None  # The last pattern that had a full pass of swaps.
        self._has_ceiling = False

    def expand(self, node: Node) -> Iterator[tuple[float, Node | None]]:
        model, (low, high, branch) = self.model, node
        if model.search.point is None and model.search.counts["nodes"] > self.patience:
            raise OutOfSteps(f"branch-and-bound found no feasible point in {self.patience} nodes")
        self._set_ceiling()
        relaxed = self.nodes.solve(low, high)
        if branch is not None:
            self.pseudocosts.learn(branch, relaxed.value)
        relaxed = relaxed._replace(bound=model.raised(relaxed.bound))
        if relaxed.bound < model.cutoff and not (
            relaxed.value < model.cutoff and self._fractional(relaxed, node).size
        ):
            relaxed = self._settled(relaxed, node)
        bound = model.in_user_units(relaxed.bound)
        if relaxed.bound >= model.cutoff or (low == high).all():
            yield bound, None
            return

        if relaxed.margins is not None and np.isfinite(model.cutoff - relaxed.margins.bound):
            low, high, left_out = relaxed.margins.narrowed(low, high, model.cutoff)
            yield model.in_user_units(left_out), None
        values = np.clip(relaxed.y[model.integers] if relaxed.y.size else 0.0, low, high)
        if (fractional := self._fractional(relaxed, Node(low, high))).size:
            chosen, better = self.pseudocosts.choose(fractional, values, relaxed.value, low, high)
        elif low is not node.low and ((low != node.low) | (high != node.high)).any():
            yield bound, Node(low, high)
            return
        else:
            chosen, better = self._least_settled(relaxed, node), 1
        split = min(np.floor(values[chosen]), high[chosen] - 1)
        parts, distances = (
            children(low, high, chosen, split),
            (values[chosen] - split, split + 1 - values[chosen]),
        )
        for side in (1 - better, better):
            branch = (
                Branch(chosen, side, distances[side], relaxed.value) if fractional.size else None
            )
            yield bound, Node(*parts[side], branch)
        if relaxed.y.size and self.nodes.solves >= self._next_search:
            self._look_for_points(relaxed)

    def _fractional(self, relaxed: Relaxation, node: Node) -> Array:
        if not relaxed.y.size:
            return np.empty(0, dtype=int)
        return self.model.fractional(np.clip(relaxed.y[self.model.integers], node.low, node.high))

    def _settled(self, relaxed: Relaxation, node: Node) -> Relaxation:
        """For a node that is whole, or seems beyond the cutoff: solve it ever more accurately,
        until it is pruned or has a fractional integer.
        """
        model, bound = self.model, relaxed.bound
        for latest in self._more_accurate(relaxed, node):
            bound = max(bound, latest.bound)
            if latest.value < model.cutoff and latest.y.size:
                if self._fractional(latest, node).size:
                    break
                if latest.is_exact or latest is not relaxed:
                    self.heuristics.evaluate(model.pattern_of(latest.y, node.low, node.high))
            if bound >= model.cutoff:
                break
        return latest._replace(bound=bound)

    def _more_accurate(self, relaxed: Relaxation, node: Node) -> Iterator[Relaxation]:
        """The relaxation in hand, then with all of its cuts, then as a cone program."""
        yield relaxed
        if not self.nodes.is_quick:
            return
        if not relaxed.is_exact:
            yield self.nodes.solve(node.low, node.high, THOROUGH)
        yield self.nodes.afresh(node.low, node.high)

    def _least_settled(self, relaxed: Relaxation, node: Node) -> int:
        """Where nothing is fractional: a switch that is nearly 0 under a large amount, or any that
        can be split.
        """
        model, big_m = self.model, self.model.big_m
        scores: Array = np.zeros(len(node.low))
        if relaxed.y.size:
            unpaid = big_m.sizes(relaxed.y) * (1 - relaxed.y[big_m.switch])
            scores = np.bincount(big_m.switch, unpaid, model.linked.width)[model.integers]
        return int(np.argmax(np.where(node.low < node.high, scores, -np.inf)))

    def _set_ceiling(self) -> None:
        cutoff = self.model.cutoff
        # It is well above the best point, to keep clear of rounding.
        if not self._has_ceiling and np.isfinite(cutoff):
            self._has_ceiling = True
            self.nodes.lower_ceiling(cutoff + abs(cutoff) + 1)

    def _look_for_points(self, relaxed: Relaxation) -> None:
        heuristics, started, before = self.heuristics, self.nodes.solves, self.heuristics.best
        if heuristics.best is self._improved:
            heuristics.search_between(relaxed.y)
        else:
            self._improved = heuristics.best
            heuristics.improve()
        self._share = (
            max(self._share / 2, LEAST_SHARE) if heuristics.best is before else HEURISTIC_SHARE
        )
        self._next_search = self.nodes.solves + int((self.nodes.solves - started + 1) / self._share)
