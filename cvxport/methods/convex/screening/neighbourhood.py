"""A master's hinge measures near one point, as dense rows in the master's own variables."""

from collections.abc import Sequence

import numpy as np

from cvxport.conic.hinged.program import Hinges, length_of
from cvxport.data.checks import Array
from cvxport.measures.hinge.screen import Screen
from cvxport.measures.models import Cut
from cvxport.methods.master import Term


class Neighbourhood:
    """One screen for each term, made at y. A term's own variable stands for its threshold.

    Each row is scaled so that its screen's reach is 1. Nothing here depends on the master's
    constraints.
    """

    def __init__(self, terms: Sequence[Term], screens: Sequence[Screen], y: Array) -> None:
        self.terms, self.screens, self.centre = terms, screens, y.copy()
        self.thresholds = np.array([term.column for term in terms])
        self.centre[self.thresholds] = [
            screen.threshold / term.unit for term, screen in zip(terms, screens)
        ]
        costs, parts = np.zeros(len(y)), []
        for term, screen in zip(terms, screens):
            (slopes, intercepts), is_floating = screen.losses(), screen.hinge.floating
            rows, spans = (
                term.dense_in_y(slopes, len(y)),
                screen.lengths * (screen.reach / term.unit),
            )
            rows[:, term.column] = -1.0 * is_floating
            rows *= 1 / spans[:, None]
            if term.argument.offset.any():
                intercepts = intercepts + slopes @ term.argument.offset
            parts.append(
                (rows, -intercepts / (term.unit * spans), term.price * screen.caps * spans)
            )
            costs += term.price * term.dense_in_y(screen.deep.slope, len(y))
            costs[term.column] = term.price * (1 - screen.mass) * is_floating
        self._hinges = Hinges(
            costs, *(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts)))
        )

    def objective(self, q: Array) -> Hinges:
        """The objective of a master with these costs, up to a constant."""
        costs = self._hinges.costs + q
        costs[self.thresholds] = self._hinges.costs[self.thresholds]
        return self._hinges._replace(costs=costs)

    def move(self, change: Array) -> float:
        """How much this change of the variables moves the losses, in reaches."""
        change = change.copy()
        change[self.thresholds] = 0.0
        return length_of(self._hinges.rows @ change)

    def cuts(self, shares: Array) -> list[Cut] | None:
        """A cut for each term, from the share of each hinge's price that is paid; None if some term
        has none.
        """
        cuts, start = [], 0
        for screen in self.screens:
            if (cut := screen.cut(shares[start : (start := start + len(screen.caps))])) is None:
                return None
            cuts.append(cut)
        return cuts
