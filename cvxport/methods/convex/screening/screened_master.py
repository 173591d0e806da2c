"""The master near one point, with each hinge measure replaced by the scenarios of its screen."""

from collections.abc import Sequence

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.augmented.program import Hinges, Iterate, general_rows
from cvxport.conic.solvers.dispatch import solve_curved
from cvxport.data.checks import Array
from cvxport.measures.hinge.screen import Screen
from cvxport.measures.models import Rows
from cvxport.methods.master import Master, Term

#: For a Newton step, each hinge is smoothed over this fraction of the reach on either side.
SMOOTHING = 0.4
#: This fraction of the average curvature is added for every variable, to keep the step finite.
DAMPING = 1e-6
#: Where the tail weights must sum to 1, their first estimates sum to this. Rows in the first
#: smoothing interval are only a part of the screen, and the others soon lose their weights.
FIRST_TOTAL = 6.0


class ScreenedMaster:
    """The objective is that of ``program`` plus the ``hinges``, up to a constant.

    A measure's epigraph variable is not needed here, so it stands for the measure's threshold.
    """

    def __init__(self, master: Master, screens: Sequence[Screen], y: Array) -> None:
        self.master = master
        self.screens = screens
        self.centre = y.copy()
        self.thresholds = [term.column for term in master.terms]
        costs = master.program.q.copy()
        for term, screen in zip(master.terms, screens):
            self.centre[term.column] = screen.threshold / term.unit
            costs += term.price * term.dense_in_y(screen.deep_loss.slope, len(y))
            costs[term.column] = term.price * (1 - screen.deep_weight) * screen.hinge.floating
        self.program = master.program.with_costs(costs, 0.0)
        parts = [_hinges_of(term, screen, len(y)) for term, screen in zip(master.terms, screens)]
        self.hinges = Hinges(*map(np.concatenate, zip(*parts)))

    def distance_to(self, y: Array) -> float:
        """The root mean square change of the losses from the centre to y, in units of the reach."""
        change = y - self.centre
        change[self.thresholds] = 0.0
        return float(np.sqrt(np.mean((self.hinges.rows @ change) ** 2)))

    def newton_step(self) -> Solution:
        """Minimise the second-order model, at the centre, of the smoothed hinges."""
        rows, limits, weights, _ = self.hinges
        residuals = rows @ self.centre - limits
        slopes = weights * np.clip(0.5 + residuals / (2 * SMOOTHING), 0, 1)
        inside = np.abs(residuals) < SMOOTHING
        roots = rows[inside] * np.sqrt(weights[inside] / (2 * SMOOTHING))[:, None]
        hessian = roots.T @ roots
        hessian += DAMPING * hessian.diagonal().mean() * np.eye(len(hessian))
        program = self.program.with_costs(self.program.q + slopes @ rows, 0.0)
        columns = np.arange(program.width)
        return solve_curved(program, hessian, columns, self.centre, self.master.search.seconds_left)

    def relaxation(self, optimum: Iterate) -> tuple[Program, Solution] | None:
        """The master with one cut for each measure, and the same optimum as a solution of that.

        The hinges' multipliers are the cuts' tail weights. It is None if they give no valid cut.
        """
        master = self.master
        on_hinges, on_constraints = np.split(optimum.multipliers, [len(self.hinges.weights)])
        ends = np.cumsum([len(screen.caps) for screen in self.screens])
        fractions = np.split(on_hinges / self.hinges.weights, ends)
        y = optimum.y.copy()
        models = []
        for term, screen, part in zip(master.terms, self.screens, fractions):
            cut = screen.cut(part)
            if cut is None:
                return None
            y[term.column] = cut.at(term.argument.at(y)) / term.unit
            models.append(Rows.of(cut))
        z = np.zeros(len(master.program.b))
        z[general_rows(master.program)] = on_constraints
        z = np.append(z, [term.price for term in master.terms])  # The multipliers of the cuts.
        return master.assemble(models, inline=False).program, Solution("optimal", y, z)


def _hinges_of(term: Term, screen: Screen, width: int) -> Hinges:
    """The terms cap · max(loss − threshold, 0), with rows scaled so that the screen's reach is 1."""
    slopes, intercepts = screen.losses()
    rows = term.dense_in_y(slopes, width)
    rows[:, term.column] = -1.0 * screen.hinge.floating
    limits = -(intercepts + slopes @ term.argument.offset) / term.unit
    scales = screen.lengths * (screen.reach / term.unit)
    rows /= scales[:, None]
    weights = term.price * screen.caps * scales
    fraction = 0.5
    if screen.hinge.floating and screen.deep_weight < 1:
        fraction = min(FIRST_TOTAL * (1 - screen.deep_weight) / screen.caps.sum(), fraction)
    return Hinges(rows, limits / scales, weights, fraction * weights)
