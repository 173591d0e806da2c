"""Good portfolios without proof: rounding, diving, and searching the neighbourhood of the best one
so far.
"""

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.model import INTEGRAL
from cvxport.methods.integer.nodes.afresh import BRIEF, THOROUGH, Nodes, Relaxation

#: A dive with more fractional integers than this fixes several at a time, so that it takes about
#: this many solves.
DIVE_STEPS = 15
#: The most nodes that a dive may solve, backtracking included.
DIVE_NODES = 60
#: The most nodes that the search for one holding's replacement may solve.
SWAP_NODES = 4
#: How many holdings one pass of swaps tries to replace, smallest first: before the tree search, and
#: during it.
FIRST_SWAPS, MOST_SWAPS = 4, 15


class Heuristics:
    """``best`` is the pattern of the best point that was found here."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, self.model = nodes, nodes.model
        self.best: Array | None = None
        self._tried: set[bytes] = set()
        model = self.model
        self.is_binary = (model.low >= 0) & (model.high <= 1)
        self._is_follower = np.isin(model.integers, model.big_m.followers)
        self._is_holding = (
            np.isin(model.integers, model.big_m.counted) if model.big_m.atoms else self.is_binary
        )
        self._sizes: Array = np.zeros(len(model.integers))

    def start(self, root: Relaxation) -> None:
        """Round the root's solution, dive from it, and improve on the result."""
        low, high = self.model.low, self.model.high
        self.round(root.y)
        self.dive(low, high, first=root, until_found=True)
        if self.best is None and self.is_binary.any():
            self.dive(low, high, upwards=True, first=root, until_found=True)
        self.improve(FIRST_SWAPS)

    def round(self, y: Array) -> None:
        """Switch on what y uses, and round the other integers to the nearest, or else down."""
        values = self.model.big_m.rounded(y[: self.model.linked.width])[self.model.integers]
        for pattern in (np.round(values), np.floor(values + INTEGRAL), np.ceil(values - INTEGRAL)):
            self.evaluate(np.clip(pattern, self.model.low, self.model.high))
        for lean in (1.0, -1.0, 0.0):
            if self.best is None and not self.is_binary.all():
                self.evaluate(self._rounded_in_turn(values, lean))

    def _rounded_in_turn(self, values: Array, lean: float) -> Array:
        """Round dear shares first, and pass each error on, so that a narrow budget is kept to
        within one cheap share.

        A ``lean`` of 1 ends just above the relaxation's total, and one of −1 just below.
        """
        model, pattern = self.model, np.clip(np.round(values), self.model.low, self.model.high)
        rows = abs(model.linked.A.tocsr()[:, model.integers])
        # A row with one integer is a bound or a definition, and says nothing of what a share is
        # worth.
        shares, worth = model.fractional(values), ((rows > 0).sum(axis=1) > 1) @ rows
        shares = shares[~self.is_binary[shares] & (worth[shares] > 0)]
        owed = lean * worth[shares].min() if shares.size else 0.0
        for k in shares[np.argsort(-worth[shares], kind="stable")]:
            pattern[k] = np.clip(np.round(values[k] + owed / worth[k]), model.low[k], model.high[k])
            owed += (values[k] - pattern[k]) * worth[k]
        return pattern

    def evaluate(self, pattern: Array) -> None:
        """Offer the best point with this pattern, unless it is no improvement."""
        model, search = self.model, self.model.search
        key = (pattern + 0.0).tobytes()  # Adding zero turns −0 into 0.
        if key in self._tried:
            return
        self._tried.add(key)
        before = search.point
        leaf = self.nodes.solve(pattern, pattern, THOROUGH)
        if leaf.value < model.cutoff and leaf.y.size and self.nodes.is_quick:
            is_good = leaf.is_exact and model.master.offer(leaf.y) and search.is_clean(search.best)
            if not is_good:
                model.try_pattern(pattern)
        if search.point is not before:
            self.adopt(pattern, leaf.y)

    def adopt(self, pattern: Array, y: Array) -> None:
        """Take note that the search's best point is now y, which has this pattern."""
        model, big_m = self.model, self.model.big_m
        self.best = pattern
        if y.size:
            self._sizes = np.bincount(big_m.switch, big_m.sizes(y), model.linked.width)[
                model.integers
            ]
        model.search.step()

    def dive(
        self,
        low: Array,
        high: Array,
        budget: int = DIVE_NODES,
        upwards: bool = False,
        first: Relaxation | None = None,
        until_found: bool = False,
    ) -> None:
        """Search these ranges depth first, for this many nodes. ``first`` is their relaxation, if
        that is known.

        Going ``upwards`` switches on the largest fraction first. Otherwise the nearest to whole is
        rounded first.
        """
        model, stack, before = self.model, [(low, high)], self.best
        for _ in range(budget):
            if not stack or model.search.done or (until_found and self.best is not before):
                return
            low, high = stack.pop()
            relaxed, first = first or self.nodes.solve(low, high, BRIEF), None
            if not relaxed.y.size or relaxed.value >= model.cutoff:
                continue
            values = np.clip(relaxed.y[model.integers], low, high)
            fractional = model.fractional(values)
            if not fractional.size:
                self.evaluate(model.pattern_of(relaxed.y, low, high))
                continue
            if (pattern := model.rounded_up(relaxed.y)) is not None:
                self.evaluate(pattern)
                if relaxed.value >= model.cutoff or (until_found and self.best is not before):
                    continue
            order, goes_up = self._in_order(fractional, values[fractional], upwards)
            many = 1 if upwards else 1 + len(order) // DIVE_STEPS * 3
            # The stack is last in, first out: several at once, then the first alone, then its other
            # side.
            moves = [
                (order[:1], ~goes_up[:1]),
                (order[:1], goes_up[:1]),
                (order[:many], goes_up[:many]),
            ]
            for chosen, is_up in moves[: 2 + (many > 1)]:
                floors, ceilings = low.copy(), high.copy()
                floors[chosen[is_up]] = np.ceil(values[chosen[is_up]])
                ceilings[chosen[~is_up]] = np.floor(values[chosen[~is_up]])
                stack.append((floors, ceilings))

    def _in_order(self, fractional: Array, values: Array, upwards: bool) -> tuple[Array, Array]:
        """Switches come first. Then dear shares do, as cheap ones can make up for the error in
        rounding those.
        """
        is_binary, distance = self.is_binary[fractional], np.abs(values - np.round(values))
        order = np.lexsort(
            (
                np.where(
                    is_binary, -values if upwards else distance, -self.model.coarseness[fractional]
                ),
                ~is_binary,
            )
        )
        return fractional[order], ((np.round(values) > values) | (is_binary & upwards))[order]

    def improve(self, swaps: int = MOST_SWAPS) -> None:
        """Local search: try to replace each of this many holdings, smallest first."""
        model = self.model
        if self.best is None or not self.nodes.is_quick:
            return
        held = np.flatnonzero(self._is_holding & (self.best > model.low))
        for leaving in held[np.argsort(self._sizes[held], kind="stable")][:swaps]:
            low, high = np.where(self._is_holding, self.best, model.low), model.high.copy()
            low[leaving] = high[leaving] = 0.0
            self.dive(low, high, SWAP_NODES, upwards=True)

    def search_between(self, y: Array) -> None:
        """Search the patterns between the best one and a relaxed solution (RINS: Danna, Rothberg
        and Le Pape).
        """
        model, values = self.model, y[self.model.integers]
        if self.best is None:
            self.dive(model.low, model.high, until_found=True)
            return
        low, high = (
            np.minimum(self.best, np.floor(values + INTEGRAL)),
            np.maximum(self.best, np.ceil(values - INTEGRAL)),
        )
        low, high = np.where(self._is_follower, 0.0, low), np.where(self._is_follower, 1.0, high)
        self.dive(np.maximum(low, model.low), np.minimum(high, model.high))
