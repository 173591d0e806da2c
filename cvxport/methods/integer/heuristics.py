"""Primal heuristics, which find good portfolios but no bound: rounding, diving, swaps and RINS."""

from collections.abc import Iterator

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.model import INTEGRALITY_TOLERANCE
from cvxport.methods.integer.nodes.afresh import Effort, Nodes, Relaxation

#: To save solves, one step of a dive rounds several variables. It rounds one, and
#: ``EXTRA_PER_GROUP`` more for each full group of this many fractional variables.
DIVE_GROUP_SIZE = 15
#: How many more variables a step of a dive rounds for each ``DIVE_GROUP_SIZE`` fractional ones.
EXTRA_PER_GROUP = 3
#: The most nodes that a dive (a depth-first search for a feasible point) visits, with backtracking.
MAX_DIVE_NODES = 60
#: The most nodes that the local search visits to find a replacement for one holding.
MAX_SWAP_NODES = 4
#: How many of the smallest holdings the local search tries to replace, before the tree search.
SWAPS_AT_ROOT = 4
#: How many of the smallest holdings the local search tries to replace, during the tree search.
SWAPS_IN_TREE = 15


class Heuristics:
    """The primal heuristics of one search. A *pattern* is a value for every integer variable."""

    def __init__(self, nodes: Nodes) -> None:
        model = nodes.model
        self.nodes = nodes
        self.model = model
        #: The integer variables' values at the best point that these heuristics have found.
        self.best: Array | None = None
        self._tried: set[bytes] = set()
        self.is_binary = (model.low >= 0) & (model.high <= 1)
        self._is_costless = np.isin(model.integers, model.big_m.costless_switches)
        #: Which integer variables stand for holding an asset, so that the local search swaps them.
        self._is_holding = self.is_binary
        if model.big_m.atoms:
            self._is_holding = np.isin(model.integers, model.big_m.counted_switches)
        #: For each integer variable, the size of the holding that it switches on at the best point.
        self._holding_sizes: Array = np.zeros(len(model.integers))

    def start(self, root: Relaxation) -> None:
        """Find a first incumbent: round the root's solution, dive from the root, then try swaps."""
        low, high = self.model.low, self.model.high
        self.round(root.y)
        self.dive(low, high, first=root, until_found=True)
        if self.best is None and self.is_binary.any():
            self.dive(low, high, upwards=True, first=root, until_found=True)
        self.swap(SWAPS_AT_ROOT)

    def round(self, y: Array) -> None:
        """Switch on the nonzero amounts of y, and try several roundings of the other integers."""
        model = self.model
        values = model.big_m.rounded(y[: model.linked.width])[model.integers]
        for pattern in (np.round(values), _floor(values), _ceil(values)):
            self.evaluate(np.clip(pattern, model.low, model.high))
        for bias in (1.0, -1.0, 0.0):
            if self.best is None and not self.is_binary.all():
                self.evaluate(self._round_with_carry(values, bias))

    def _round_with_carry(self, values: Array, bias: float) -> Array:
        """Round numbers of shares one by one, carrying each rounding error over to the next.

        The highest-priced stock goes first, so the total spent ends within about one share of the
        cheapest stock from the relaxation's total. A ``bias`` of 1 aims just above that total, and
        a ``bias`` of −1 just below.
        """
        model = self.model
        pattern = np.clip(np.round(values), model.low, model.high)
        # A stock's price is estimated by the sum of its coefficients in the rows, such as a budget,
        # that have several integer variables. A row with only one is a bound or a definition.
        rows = abs(model.linked.A.tocsr()[:, model.integers])
        prices = ((rows > 0).sum(axis=1) > 1) @ rows
        stocks = model.fractional(values)
        stocks = stocks[~self.is_binary[stocks] & (prices[stocks] > 0)]
        carry = bias * prices[stocks].min() if stocks.size else 0.0
        for k in stocks[np.argsort(-prices[stocks], kind="stable")]:
            shares = np.round(values[k] + carry / prices[k])
            pattern[k] = np.clip(shares, model.low[k], model.high[k])
            carry += (values[k] - pattern[k]) * prices[k]
        return pattern

    def evaluate(self, pattern: Array) -> None:
        """Solve with the integers fixed at these values, and keep the point if it is better."""
        model = self.model
        search = model.search
        # Adding 0.0 turns −0.0 into 0.0, so that equal patterns have equal bytes.
        key = (pattern + 0.0).tobytes()
        if key in self._tried:
            return
        self._tried.add(key)
        incumbent = search.point
        leaf = self.nodes.solve(pattern, pattern, Effort.FULL)
        # The slow node solver updates the incumbent itself. A fast solver's point is submitted
        # here, and is solved again as a cone program if it is not accurate enough.
        if leaf.value < model.cutoff and leaf.y.size and self.nodes.is_fast:
            is_feasible = leaf.is_exact and model.master.offer(leaf.y)
            if not (is_feasible and search.is_clean(search.best)):
                model.try_pattern(pattern)
        if search.point is not incumbent:
            self._record_incumbent(pattern, leaf.y)

    def _record_incumbent(self, pattern: Array, y: Array) -> None:
        model = self.model
        self.best = pattern
        if y.size:
            by_column = np.bincount(model.big_m.switch, model.big_m.sizes(y), model.linked.width)
            self._holding_sizes = by_column[model.integers]
        model.search.step()

    def dive(
        self,
        low: Array,
        high: Array,
        max_nodes: int = MAX_DIVE_NODES,
        upwards: bool = False,
        first: Relaxation | None = None,
        until_found: bool = False,
    ) -> None:
        """Search depth first for feasible points whose integers are between low and high.

        Each step rounds the binary variable that is nearest to 0 or 1, or with ``upwards`` sets the
        largest to 1. General integers come after the binaries. ``first`` is the relaxation for
        these ranges, if it is known. With ``until_found``, the first better point ends the dive.
        """
        model = self.model
        stack = [(low, high)]
        best_before = self.best
        for _ in range(max_nodes):
            if not stack or model.search.done or (until_found and self.best is not best_before):
                return

            # Solve the next node, and backtrack if it cannot beat the incumbent.
            low, high = stack.pop()
            relaxed = first or self.nodes.solve(low, high, Effort.NORMAL)
            first = None
            if not relaxed.y.size or relaxed.value >= model.cutoff:
                continue

            # Try its solution as an incumbent, if that is integral or can be rounded up at no cost.
            values = np.clip(relaxed.y[model.integers], low, high)
            fractional = model.fractional(values)
            if not fractional.size:
                self.evaluate(model.pattern_of(relaxed.y, low, high))
                continue
            pattern = model.rounded_up(relaxed.y)
            if pattern is not None:
                self.evaluate(pattern)
                if relaxed.value >= model.cutoff or (until_found and self.best is not best_before):
                    continue

            stack.extend(self._dive_children(low, high, values, fractional, upwards))

    def _dive_children(
        self, low: Array, high: Array, values: Array, fractional: Array, upwards: bool
    ) -> Iterator[tuple[Array, Array]]:
        """The ranges that a dive tries next, in reverse order since they go on a stack.

        The dive first rounds several variables at once. If that fails, it rounds only the first of
        them, and then rounds that variable the other way.
        """
        order, goes_up = self._rounding_order(fractional, values[fractional], upwards)
        roundings = [(order[:1], ~goes_up[:1]), (order[:1], goes_up[:1])]
        several = 1 if upwards else 1 + len(order) // DIVE_GROUP_SIZE * EXTRA_PER_GROUP
        if several > 1:
            roundings.append((order[:several], goes_up[:several]))
        for chosen, is_up in roundings:
            child_low = low.copy()
            child_high = high.copy()
            child_low[chosen[is_up]] = np.ceil(values[chosen[is_up]])
            child_high[chosen[~is_up]] = np.floor(values[chosen[~is_up]])
            yield child_low, child_high

    def _rounding_order(
        self, fractional: Array, values: Array, upwards: bool
    ) -> tuple[Array, Array]:
        """The fractional variables in the order that a dive rounds them, and whether each goes up.

        Binaries come first. General integers follow, largest coefficients first, because shares of
        low-priced stocks can then make up for the rounding of high-priced ones.
        """
        is_binary = self.is_binary[fractional]
        binary_key = -values if upwards else np.abs(values - np.round(values))
        key = np.where(is_binary, binary_key, -self.model.column_norms[fractional])
        order = np.lexsort((key, ~is_binary))
        goes_up = (np.round(values) > values) | (is_binary & upwards)
        return fractional[order], goes_up[order]

    def swap(self, count: int = SWAPS_IN_TREE) -> None:
        """Local search: try to replace each of the incumbent's ``count`` smallest holdings."""
        model = self.model
        if self.best is None or not self.nodes.is_fast:
            return
        held = np.flatnonzero(self._is_holding & (self.best > model.low))
        smallest_first = held[np.argsort(self._holding_sizes[held], kind="stable")]
        for leaving in smallest_first[:count]:
            low = np.where(self._is_holding, self.best, model.low)
            high = model.high.copy()
            low[leaving] = high[leaving] = 0.0
            self.dive(low, high, MAX_SWAP_NODES, upwards=True)

    def rins(self, y: Array) -> None:
        """Dive with each integer between its value in the incumbent and in the relaxed solution y.

        This is relaxation induced neighbourhood search (Danna, Rothberg and Le Pape).
        """
        model = self.model
        if self.best is None:
            self.dive(model.low, model.high, until_found=True)
            return
        values = y[model.integers]
        low = np.where(self._is_costless, 0.0, np.minimum(self.best, _floor(values)))
        high = np.where(self._is_costless, 1.0, np.maximum(self.best, _ceil(values)))
        self.dive(np.maximum(low, model.low), np.minimum(high, model.high))


def _floor(values: Array) -> Array:
    """Round down, except that a value within tolerance of a whole number becomes that number."""
    return np.floor(values + INTEGRALITY_TOLERANCE)


def _ceil(values: Array) -> Array:
    """Round up, except that a value within tolerance of a whole number becomes that number."""
    return np.ceil(values - INTEGRALITY_TOLERANCE)
