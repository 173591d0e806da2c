"""The master near one point, with each hinge measure replaced by the scenarios of its screen."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.daqp import DenseProgram, DenseSolution
from cvxport.data.checks import Array
from cvxport.measures.hinge.screen import Screen
from cvxport.measures.models import Cut, Rows
from cvxport.methods.convex.screening.hinges import Hinges, root_mean_square
from cvxport.methods.master import Master, Term

#: In scaled units, a variable this near a bound is put exactly on it, since an interior-point
#: method stops just short of the bounds that bind.
NEAR_BOUND = 1e-8
#: An equation is left out if the others imply it, to this relative error.
DEPENDENT = 1e-13


class ScreenedMaster:
    """The screened problem: the dense ``program``, with the ``hinges`` added to its objective.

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
            costs += term.weight * term.dense_in_y(screen.deep_loss.slope, len(y))
            costs[term.column] = term.weight * (1 - screen.deep_weight) * screen.hinge.floating
        self.program, self.row_numbers = _dense(master.program, costs)
        parts = [_hinges_of(term, screen, len(y)) for term, screen in zip(master.terms, screens)]
        self.hinges = Hinges(*map(np.concatenate, zip(*parts)))

    def distance_to(self, y: Array) -> float:
        """The root mean square change of the losses from the centre to y, in units of the reach."""
        change = y - self.centre
        change[self.thresholds] = 0.0
        return root_mean_square(self.hinges.rows @ change)

    def cuts(self, multipliers: Array) -> list[Cut] | None:
        """Each measure's cut, with the hinges' multipliers as tail weights; None if invalid."""
        ends = np.cumsum([len(screen.caps) for screen in self.screens])
        fractions = np.split(multipliers / self.hinges.weights, ends)
        cuts = []
        for screen, part in zip(self.screens, fractions):
            cut = screen.cut(part)
            if cut is None:
                return None
            cuts.append(cut)
        return cuts

    def relaxation(self, optimum: DenseSolution, cuts: Sequence[Cut]) -> tuple[Program, Solution]:
        """The master with these cuts in place of its measures, and the optimum as its solution."""
        master = self.master
        low, high = master.program.box
        y = np.where(optimum.x <= low + NEAR_BOUND, low, optimum.x)
        y = np.where(y >= high - NEAR_BOUND, high, y)
        for term, cut in zip(master.terms, cuts):
            y[term.column] = cut.at(term.argument.at(y)) / term.unit
        z = np.zeros(len(master.program.b))
        z[self.row_numbers] = optimum.row_multipliers
        z = np.append(z, [term.weight for term in master.terms])  # The multipliers of the cuts.
        program = master.assemble([Rows.of(cut) for cut in cuts], inline=False).program
        return program, Solution("optimal", y, z)


def _hinges_of(term: Term, screen: Screen, width: int) -> Hinges:
    """The terms cap · max(loss − threshold, 0), scaled so that the screen's reach is 1."""
    slopes, intercepts = screen.losses()
    rows = term.dense_in_y(slopes, width)
    rows[:, term.column] = -1.0 * screen.hinge.floating
    limits = -(intercepts + slopes @ term.argument.offset) / term.unit
    scales = screen.lengths * (screen.reach / term.unit)
    rows *= 1 / scales[:, None]
    return Hinges(rows, limits / scales, term.weight * screen.caps * scales)


def _dense(program: Program, costs: Array) -> tuple[DenseProgram, Array]:
    """A polyhedral program with these costs in dense matrices, and the index of each row kept.

    Equations that others imply are left out, since DAQP may take them for a conflict. For example,
    the sector totals may already imply the budget. If they do conflict, the judge refuses the
    point.
    """
    A, is_equation = program.A.toarray(), program.rows("zero")
    is_inequality = ~is_equation
    is_inequality[program.bound_rows[0]] = False
    equations = np.flatnonzero(is_equation)
    if len(equations) > 1:
        triangle, order = scipy.linalg.qr(A[equations].T, mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        equations = equations[order[: np.count_nonzero(pivots > DEPENDENT * pivots[0])]]
    numbers = np.concatenate([equations, np.flatnonzero(is_inequality)])
    upper = program.b[numbers]
    lower = np.where(is_equation[numbers], upper, -np.inf)
    return DenseProgram(program.P.toarray(), costs, A[numbers], lower, upper, *program.box), numbers
