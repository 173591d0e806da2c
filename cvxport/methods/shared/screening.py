"""From a point near the optimum to a proof in two passes, for hinge measures in the objective.

One pass screens the scenarios. Newton steps on those that are left narrow the ramp to a band, and the band is solved
exactly. The tail weights of that solution give a cut, and the master with that one cut gives the bound. The other pass
is the judge's, which shows whether the scenarios outside the screen stayed on their side.

A solve leaves a quadratic model of its measures. The next, as of a frontier's next point, starts where that is least.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import addends, is_any_of, measure_atoms, nodes
from cvxport.conic.hinged.narrowing import Narrowing, Outcome
from cvxport.conic.hinged.program import Hinges, Point, Polyhedron
from cvxport.conic.hinged.rounded import QuadraticModel
from cvxport.conic.program import Solution
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.data.checks import Array
from cvxport.data.sparse import padded
from cvxport.errors import LimitError
from cvxport.measures.atom import MeasureAtom
from cvxport.measures.hinge.screen import Screen, Screenable
from cvxport.measures.measure import Measure
from cvxport.measures.models import Rows
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.method import WarmStart, is_linear
from cvxport.methods.shared.subproblem import judged

#: The master is held in dense matrices, which pays up to this many variables and rows.
MOST_WIDTH, MOST_ROWS = 260, 1000
#: With more variables than this besides the weights, as for their trades, it pays only from this many scenarios.
FEW_EXTRA, MANY_SCENARIOS = 70, 25_000
#: A screen holds this many bands, or this share of the scenarios if that is more.
BANDS_PER_SCREEN, SCREEN_SHARE = 8, 0.03
#: A move out of a screen should be below this share of the last. If not, it is taken back and the screens grow.
CONTRACTION, GROWTH = 0.6, 4
#: After a move of less than this share of its reach, no scenario outside the screen is to blame for a gap.
STILL = 1e-3
#: Nor is one for a wider gap than this, or for one that is above the second share of the last.
WIDEST_GAP, GAP_CONTRACTION = 0.1, 0.1
#: It gives up after this many screens, before one grows past this many entries, or after a move of WILD reaches.
MOST_SCREENS, MOST_ENTRIES, WILD = 12, 2e6, 20


def can_screen(master: Master) -> bool:
    program = master.program
    is_small = program.width <= MOST_WIDTH and len(program.b) <= MOST_ROWS
    extra = program.width - len(master.argument_columns)
    is_small &= extra <= FEW_EXTRA or sum(term.measure.cost_hints().pieces for term in master.terms) >= MANY_SCENARIOS
    is_plain = program.is_polyhedral and not program.integers.size and not master.wants_face
    are_hinges = bool(master.terms) and all(term.price > 0 and _has_screen(term.measure) for term in master.terms)
    return is_small and is_plain and are_hinges


def seems_screenable(problem: cp.Problem, measures: Sequence[Measure]) -> bool:
    """What ``can_screen`` is likely to say of the master of a problem with these measures, before that is compiled."""
    if not all(map(_has_screen, measures)) or sum(each.size for each in problem.variables()) > MOST_WIDTH / 3:
        return False
    terms = addends(problem.objective.expr)
    if not all(all(map(is_linear, nodes(each))) if measure_atoms(each) else each.is_qpwa() for each in terms):
        return False
    limits = [node for each in problem.constraints for node in nodes(each)]
    return all(is_linear(node) and not is_any_of(node, {MeasureAtom}) for node in limits)


def _has_screen(measure: Measure) -> bool:
    return isinstance(measure, Screenable) and measure.cost_hints().in_memory and not measure.increasing


def solve_screened(master: Master, y: Array, start: WarmStart) -> Solution | None:
    """The solution that ends the search, or None if this way finds none. The first guess y need not be feasible."""
    width = master.program.width
    screening = _Screening(master, np.concatenate([y, np.zeros(width)])[:width])  # A variation may have more variables.
    if isinstance(start.memory, QuadraticModel) and len(start.memory.y) == width:
        screening.forecast(start.memory)
    try:
        return screening.solve()
    except LimitError:
        master.offer(screening.y)
        raise
    finally:
        start.memory = screening.model


class _Screening:
    def __init__(self, master: Master, y: Array) -> None:
        self.master, self.y, self.polyhedron = master, y, Polyhedron(master.program)
        self.arguments = [padded(term.argument.matrix, len(y)).toarray() / term.unit for term in master.terms]
        self.thresholds = np.array([term.column for term in master.terms])  # A term's own variable stands for it.
        self.measures = [term.measure for term in master.terms if isinstance(term.measure, Screenable)]
        self.narrowing = Narrowing(self.polyhedron, self.thresholds, master.search.tolerance)
        self.before, self.last_move, self.growth = y, np.inf, 1
        self.gap = WIDEST_GAP / GAP_CONTRACTION
        self.solution: Solution | None = None
        self.model: QuadraticModel | None = None  # Of the measures, at the optimum.

    def forecast(self, model: QuadraticModel) -> None:
        """Start where an earlier solve's model of the measures puts the optimum. That takes no pass."""
        point = self.narrowing.rounded.minimum(model._replace(slope=model.slope + self.master.program.q))
        if point is not None:
            self.before = self.y = point.y

    def solve(self) -> Solution | None:
        search = self.master.search
        for _ in range(MOST_SCREENS):
            search.check_time()
            if (screens := self._screens()) is None or not self._advance(screens):
                break
            del screens  # Their memory is wanted for the next.
        return self.solution if search.done else None

    def _advance(self, screens: Sequence[Screen]) -> bool:
        """Go as far as these screens allow. Tell whether to go on with new ones."""
        search, hinges, start = self.master.search, self._objective(screens), self.y.copy()
        start[self.thresholds] = [each.threshold / term.unit for each, term in zip(screens, self.master.terms)]
        if (outcome := self.narrowing.approach(hinges, start)) is None:
            return False
        if not outcome.is_near:
            search.step()
            return self._follow(outcome, screens[0].reach)
        for point, shares in self.narrowing.optima(hinges, outcome.point):
            if (solution := self._proof(screens, point, shares, outcome.hessian)) is not None:
                self.y, self.solution = point.y, solution
                self.master.record(solution)
                if search.done:
                    return False
        last_gap, self.gap = self.gap, search.gap
        return outcome.move >= STILL and self.gap < GAP_CONTRACTION * last_gap

    def _screens(self) -> list[Screen] | None:
        """None if they would be too large, or if every scenario ties, as all in cash."""
        terms, least = self.master.terms, BANDS_PER_SCREEN * self.polyhedron.band_at(self.y)
        sizes = [self.growth * max(least, int(SCREEN_SHARE * term.measure.cost_hints().pieces)) for term in terms]
        if self.growth > 1 and sum(sizes) * len(self.y) > MOST_ENTRIES:
            return None
        screens = [each.screen(term.argument.at(self.y), size) for each, term, size in zip(self.measures, terms, sizes)]
        return screens if all(0 < each.reach < np.inf for each in screens) else None

    def _follow(self, outcome: Outcome, reach: float) -> bool:
        """Go where a step out of the screens led, or else back. Tell whether there is hope of settling."""
        if (move := outcome.move * reach) < CONTRACTION * self.last_move:
            self.before, self.y, self.last_move = self.y, outcome.point.y, move
            return True
        self.y, self.last_move, self.growth = self.before, np.inf, GROWTH * self.growth
        return outcome.move < WILD

    def _objective(self, screens: Sequence[Screen]) -> Hinges:
        """The master's objective on the screens, up to a constant. Each row is scaled so that its reach is 1."""
        costs, parts = self.master.program.q.copy(), []
        for term, screen, matrix in zip(self.master.terms, screens, self.arguments):
            rows, is_floating = screen.slopes @ matrix, screen.hinge.floating
            rows[:, term.column] = -1.0 * is_floating
            spans = screen.lengths * (screen.reach / term.unit)
            rows *= 1 / spans[:, None]
            limits = -(screen.slopes @ term.argument.offset + screen.intercepts) / (term.unit * spans)
            parts.append((rows, limits, term.price * screen.caps * spans))
            costs += term.price * (screen.deep.slope @ matrix)
            costs[term.column] = term.price * (1 - screen.mass) * is_floating
        return Hinges(costs, *(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))))

    def _proof(self, screens: Sequence[Screen], point: Point, shares: Array, hessian: Array) -> Solution | None:
        """The point, with the judge's bound for the master that has one cut in place of each measure."""
        program, y = self.master.program, self.polyhedron.snapped(point.y)
        q, offset, start, cuts = program.q.copy(), program.offset, 0, []
        for term, screen, matrix in zip(self.master.terms, screens, self.arguments):
            if (cut := screen.cut(shares[start : (start := start + len(screen.caps))])) is None:
                return None
            cuts.append(Rows.of(cut))
            slope, intercept = cut.slope @ matrix, cut.at(term.argument.offset) / term.unit
            q += term.price * slope
            q[term.column], y[term.column], offset = 0.0, slope @ y + intercept, offset + term.price * intercept
        self.model = QuadraticModel(point.y, q - program.q, hessian)
        z = np.zeros(len(program.b))
        z[self.polyhedron.general] = point.on_rows
        if not self._has_lone_variable():
            return judged(program.with_costs(q, offset), Solution("optimal", y, z), ACCURATE)
        z = np.append(z, [term.price for term in self.master.terms])
        return judged(self.master.assemble(cuts, inline=False).program, Solution("optimal", y, z), ACCURATE)

    def _has_lone_variable(self) -> bool:
        """Whether only the cuts can cancel the cost of some unbounded variable, as of a hand-written CVaR's threshold.

        The cuts then need rows. Added to the costs, they would hide from the judge that what is left is rounding error.
        """
        polyhedron = self.polyhedron
        is_lone = (self.master.program.q != 0) & np.isinf(polyhedron.high - polyhedron.low) & ~polyhedron.A.any(axis=0)
        return int(is_lone.sum()) > len(self.thresholds)
