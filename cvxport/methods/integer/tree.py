"""The work at one node of branch and bound: solve, prune, fix by reduced costs, and branch."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.branching import Branch, Pseudocosts, children
from cvxport.methods.integer.heuristics import Heuristics
from cvxport.methods.integer.nodes.afresh import Effort, Relaxation
from cvxport.methods.search import OutOfSteps

#: The relaxations that the heuristics may solve, as a fraction of those that the tree solves. The
#: fraction halves after a run of the heuristics that finds no better point, and resets otherwise.
MAX_HEURISTIC_FRACTION = 0.3
#: However often the heuristics fail, they may solve this fraction as many relaxations as the tree.
MIN_HEURISTIC_FRACTION = 0.05
#: The tree solves this many relaxations before it first calls the heuristics. An easy problem is
#: finished by then.
SOLVES_BEFORE_HEURISTICS = 100


class Node(NamedTuple):
    """The subproblem with the integer variables between ``low`` and ``high``."""

    low: Array
    high: Array
    #: The branching that made this node, if its outcome should update the pseudocosts.
    branch: Branch | None = None


class Tree:
    """The state that the nodes of one search share: pseudocosts, and when to run the heuristics."""

    def __init__(self, heuristics: Heuristics, max_nodes_without_point: float) -> None:
        self.max_nodes_without_point = max_nodes_without_point
        self.heuristics = heuristics
        self.nodes = heuristics.nodes
        self.model = heuristics.model
        self.pseudocosts = Pseudocosts(self.nodes)
        self._heuristic_fraction = MAX_HEURISTIC_FRACTION
        #: The heuristics next run once the number of relaxations solved reaches this.
        self._heuristics_due = self.nodes.solves + SOLVES_BEFORE_HEURISTICS
        #: The integer values of the last incumbent from which the local search by swaps was run.
        self._last_swapped: Array | None = None
        self._has_ceiling = False

    def expand(self, node: Node) -> Iterator[tuple[float, Node | None]]:
        """Solve a node, and yield its children with their lower bounds, as ``best_first`` asks."""
        model = self.model
        limit = self.max_nodes_without_point
        if model.search.point is None and model.search.counts["nodes"] > limit:
            raise OutOfSteps(f"branch-and-bound found no feasible point in {limit} nodes")

        # Solve the relaxation. The node is closed if it is pruned or all its integers are fixed.
        relaxed = self._solve(node)
        bound = model.in_user_units(relaxed.bound)
        if relaxed.bound >= model.cutoff or (node.low == node.high).all():
            yield bound, None
            return

        # Reduced-cost fixing: remove the values of each integer that cannot beat the incumbent.
        low, high = node.low, node.high
        dual_bound = relaxed.dual_bound
        if dual_bound is not None and np.isfinite(model.cutoff - dual_bound.bound):
            low, high, bound_of_removed = dual_bound.narrowed(low, high, model.cutoff)
            yield model.in_user_units(bound_of_removed), None

        # Choose the variable to branch on.
        values = np.clip(relaxed.y[model.integers] if relaxed.y.size else 0.0, low, high)
        fractional = self._fractional(relaxed, Node(low, high))
        if fractional.size:
            chosen, better = self.pseudocosts.choose(fractional, values, relaxed.value, low, high)
        elif low is not node.low and ((low != node.low) | (high != node.high)).any():
            # Nothing is fractional but the ranges have shrunk, so queue the node for another solve.
            yield bound, Node(low, high)
            return
        else:
            chosen = self._choose_among_integral(relaxed, node)
            better = 1

        # Branch. The more promising child is yielded last, so that it is explored first.
        split = min(np.floor(values[chosen]), high[chosen] - 1)
        ranges = children(low, high, chosen, split)
        distances = (values[chosen] - split, split + 1 - values[chosen])
        for side in (1 - better, better):
            branch = Branch(chosen, side, distances[side], relaxed.value)
            yield bound, Node(*ranges[side], branch if fractional.size else None)

        if relaxed.y.size and self.nodes.solves >= self._heuristics_due:
            self._run_heuristics(relaxed)

    def _solve(self, node: Node) -> Relaxation:
        """The node's relaxation, solved just accurately enough to prune it or to branch on it."""
        model = self.model
        self._set_ceiling()
        relaxed = self.nodes.solve(node.low, node.high)
        if node.branch is not None:
            self.pseudocosts.update(node.branch, relaxed.value)
        relaxed = relaxed._replace(bound=model.round_bound_up(relaxed.bound))
        if relaxed.bound < model.cutoff:
            can_branch = relaxed.value < model.cutoff and self._fractional(relaxed, node).size
            if not can_branch:
                return self._refine(relaxed, node)
        return relaxed

    def _fractional(self, relaxed: Relaxation, node: Node) -> Array:
        if not relaxed.y.size:
            return np.empty(0, dtype=int)
        return self.model.fractional(np.clip(relaxed.y[self.model.integers], node.low, node.high))

    def _refine(self, relaxed: Relaxation, node: Node) -> Relaxation:
        """Solve a node more and more accurately, until it is pruned or has a fractional integer.

        This is for a node whose proven bound is below the cutoff although its solution is integral,
        or its unproven objective is above the cutoff. Integral solutions are tried as incumbents.
        """
        model = self.model
        bound = relaxed.bound
        for latest in self._increasingly_accurate(relaxed, node):
            bound = max(bound, latest.bound)
            if latest.value < model.cutoff and latest.y.size:
                if self._fractional(latest, node).size:
                    break
                if latest.is_exact or latest is not relaxed:
                    self.heuristics.evaluate(model.pattern_of(latest.y, node.low, node.high))
            if bound >= model.cutoff:
                break
        return latest._replace(bound=bound)

    def _increasingly_accurate(self, relaxed: Relaxation, node: Node) -> Iterator[Relaxation]:
        """The given relaxation, then one with more rounds of cuts, then the full cone program."""
        yield relaxed
        if not self.nodes.is_fast:
            return
        if not relaxed.is_exact:
            yield self.nodes.solve(node.low, node.high, Effort.FULL)
        yield self.nodes.solve_from_scratch(node.low, node.high)

    def _choose_among_integral(self, relaxed: Relaxation, node: Node) -> int:
        """The variable to branch on when none is fractional.

        It is the switch z with the largest amount · (1 − z), since a big-M lets a switch that is
        nearly 0 allow a nonzero amount. If there is no such switch, it is any unfixed variable.
        """
        model = self.model
        big_m = model.big_m
        scores: Array = np.zeros(len(node.low))
        if relaxed.y.size:
            violations = big_m.sizes(relaxed.y) * (1 - relaxed.y[big_m.switch])
            scores = np.bincount(big_m.switch, violations, model.linked.width)[model.integers]
        return int(np.argmax(np.where(node.low < node.high, scores, -np.inf)))

    def _set_ceiling(self) -> None:
        """Once there is an incumbent, let the node solver ignore points that are far worse."""
        cutoff = self.model.cutoff
        if not self._has_ceiling and np.isfinite(cutoff):
            self._has_ceiling = True
            # The limit is well above the cutoff, so that rounding error cannot exclude the optimum.
            self.nodes.lower_ceiling(cutoff + abs(cutoff) + 1)

    def _run_heuristics(self, relaxed: Relaxation) -> None:
        """Try swaps if the incumbent is new, and otherwise RINS. Then schedule the next run."""
        heuristics = self.heuristics
        solves_before = self.nodes.solves
        best_before = heuristics.best
        if heuristics.best is self._last_swapped:
            heuristics.rins(relaxed.y)
        else:
            self._last_swapped = heuristics.best
            heuristics.swap()

        if heuristics.best is best_before:
            self._heuristic_fraction = max(self._heuristic_fraction / 2, MIN_HEURISTIC_FRACTION)
        else:
            self._heuristic_fraction = MAX_HEURISTIC_FRACTION
        solves_used = self.nodes.solves - solves_before + 1
        self._heuristics_due = self.nodes.solves + int(solves_used / self._heuristic_fraction)
