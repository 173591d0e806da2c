"""From a point near the optimum to a proof in two passes, for hinge measures in the objective.

One pass screens the scenarios. Newton steps on those that are left narrow the ramp to a band, and
the band is solved exactly. The tail weights of that solution give a cut, and the master with that
one cut gives the bound. The other pass is the judge's, which shows whether the scenarios outside
the screen stayed on their side.

A solve leaves a quadratic model of its measures. The next, as of a frontier's next point, starts
where that is least.
"""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cvxport.conic.hinged.narrowing import Narrowing, Outcome
from cvxport.conic.hinged.program import Point, Polyhedron
from cvxport.conic.hinged.rounded import QuadraticModel, Rounded
from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.data.checks import Array
from cvxport.errors import LimitError
from cvxport.measures.hinge.screen import Screenable
from cvxport.measures.measure import Measure
from cvxport.measures.models import Cut, Rows
from cvxport.methods.convex.screening.neighbourhood import Neighbourhood
from cvxport.methods.master import Master
from cvxport.methods.subproblem import judged
from cvxport.methods.warm_start import Screened, WarmStart

#: The master is held in dense matrices, which pays up to this many variables and rows.
MOST_WIDTH, MOST_ROWS = 260, 1000
#: With more variables than this besides the weights, as for their trades, it pays only from this
#: many scenarios.
FEW_EXTRA, MANY_SCENARIOS = 70, 25_000
#: A screen holds this many bands, or this share of the scenarios if that is more.
BANDS_PER_SCREEN, SCREEN_SHARE = 8, 0.03
#: A move of this many reaches carries too many of the scenarios outside a screen across the
#: threshold.
FAR = 0.3
#: A move out of a screen should be below this share of the last. If not, it is taken back and the
#: screens grow.
CONTRACTION, GROWTH = 0.6, 4
#: After a move of less than this share of its reach, no scenario outside the screen is to blame for
#: a gap.
STILL = 1e-3
#: Nor is one for a wider gap than this, or for one that is above the second share of the last.
WIDEST_GAP, GAP_CONTRACTION = 0.1, 0.1
#: It gives up after this many screens, before one grows past this many entries, or after a move of
#: WILD reaches.
MOST_SCREENS, MOST_ENTRIES, WILD = 12, 2e6, 20
#: The next solve's screens are sized so that a forecast as far off as the last is this share of
#: their reach. They shrink to no less than the second figure.
MISS, LEAST_GROWTH = 0.2, 0.5


def can_screen(master: Master) -> bool:
    program = master.program
    is_plain = program.is_polyhedral and not program.integers.size and not master.wants_face
    if not (
        is_plain
        and master.terms
        and all(term.price > 0 and _has_screen(term.measure) for term in master.terms)
    ):
        return False
    return _is_small(
        program.width,
        len(program.b),
        extra_variables(master),
        [term.measure for term in master.terms],
    )


def extra_variables(master: Master) -> int:
    """How many it has besides the weights."""
    return master.program.width - len(master.argument_columns)


def _is_small(width: int, rows: int, extra: int, measures: Sequence[Measure]) -> bool:
    is_tall = sum(measure.cost_hints().pieces for measure in measures) >= MANY_SCENARIOS
    return width <= MOST_WIDTH and rows <= MOST_ROWS and (extra <= FEW_EXTRA or is_tall)


def _has_screen(measure: Measure) -> bool:
    return (
        isinstance(measure, Screenable)
        and measure.cost_hints().in_memory
        and not measure.increasing
    )


class Draft(NamedTuple):
    """The master with one cut in place of each measure, and a solution of it that the judge has yet
    to see.
    """

    program: Program
    solution: Solution


def solve_screened(master: Master, y: Array, start: WarmStart) -> Solution | None:
    """The solution that ends the search, or None if this way finds none. The first guess y need not
    be feasible.
    """
    width = master.program.width
    y = np.concatenate([y, np.zeros(width)])[:width]  # A variation may have more variables.
    screening = Screening(master, Rounded(Polyhedron.of(master.program)), y)
    if start.screened is not None and len(start.screened.model.y) == width:
        screening.inherit(start.screened)
    try:
        for count, draft in enumerate(screening.drafts()):
            master.record(solution := judged(*draft, ACCURATE))
            if master.search.done:
                screening.legacy = screening.legacy and screening.legacy._replace(
                    was_easy=not count
                )
                return solution
        return None
    except LimitError:
        master.offer(screening.y)
        raise
    finally:
        start.screened = screening.legacy


class Screening:
    """One solve: a screen around the present point, Newton steps within it, and a new screen if
    they lead out.
    """

    def __init__(self, master: Master, rounded: Rounded, y: Array) -> None:
        self.master, self.polyhedron, self.y = master, rounded.polyhedron, y
        self.measures = [
            term.measure for term in master.terms if isinstance(term.measure, Screenable)
        ]
        self.narrowing = Narrowing(rounded, master.search.tolerance)
        self.before, self.last_move, self.growth, self.has_grown = y, np.inf, 1.0, False
        self.gap = WIDEST_GAP / GAP_CONTRACTION
        self.legacy: Screened | None = None
        # An earlier solve's Hessian, and the optimum that it foretold.
        self.forecast: QuadraticModel | None = None

    def inherit(self, legacy: Screened) -> None:
        """Start where an earlier solve's model of the measures puts the optimum. That takes no
        pass.
        """
        model = legacy.model
        point = self.narrowing.rounded.minimum(
            model._replace(slope=model.slope + self.master.program.q)
        )
        if point is not None:
            self.before = self.y = point.y
            self.forecast, self.growth = model._replace(y=point.y), legacy.growth
            if self._counts() is None:
                self.growth = 1.0

    def drafts(self) -> Iterator[Draft]:
        """It goes on while the search's gap shrinks, so each must be recorded before the next is
        asked for.
        """
        for _ in range(MOST_SCREENS):
            self.master.search.check_time()
            if (near := self._neighbourhood()) is None or not (yield from self._advance(near)):
                return
            del near  # Its memory is wanted for the next.

    def _advance(self, near: Neighbourhood) -> Generator[Draft, None, bool]:
        """Go as far as these screens allow. Tell whether to go on with new ones."""
        search, hinges = self.master.search, near.objective(self.master.program.q)
        # A screen of all the scenarios cannot grow, and no move can leave it.
        far = np.inf if self.has_grown and all(screen.is_whole for screen in near.screens) else FAR
        known = None if self.forecast is None else self.forecast.hessian
        if (outcome := self.narrowing.approach(hinges, near.centre, near.move, far, known)) is None:
            return False
        if not outcome.move <= far:
            search.step()
            return self._follow(outcome, near.screens[0].reach)
        optimum = self.narrowing.optimum(hinges, outcome.point, outcome.band)
        if optimum is not None and (cuts := near.cuts(optimum[1])) is not None:
            self.y = optimum[0].y
            yield self._draft(near, optimum[0], cuts, outcome.hessian)
        last_gap, self.gap = self.gap, search.gap
        return outcome.move >= STILL and self.gap < GAP_CONTRACTION * last_gap

    def _counts(self) -> list[int] | None:
        """The scenarios for each term's screen; None if those have grown too many."""
        least = BANDS_PER_SCREEN * self.polyhedron.band_at(self.y)
        totals = [term.measure.cost_hints().pieces for term in self.master.terms]
        counts = [
            min(int(self.growth * max(least, SCREEN_SHARE * total)), total) for total in totals
        ]
        return None if self.growth > 1 and sum(counts) * len(self.y) > MOST_ENTRIES else counts

    def _neighbourhood(self) -> Neighbourhood | None:
        """None if the screens would be too large, or if every scenario ties, as all in cash."""
        if (counts := self._counts()) is None:
            return None
        terms = self.master.terms
        screens = [
            each.screen(term.argument.at(self.y), k)
            for each, term, k in zip(self.measures, terms, counts)
        ]
        return (
            Neighbourhood(terms, screens, self.y)
            if all(0 < each.reach < np.inf for each in screens)
            else None
        )

    def _follow(self, outcome: Outcome, reach: float) -> bool:
        """Go where a step out of the screens led, or else back. Tell whether there is hope of
        settling.
        """
        if (move := outcome.move * reach) < CONTRACTION * self.last_move:
            self.before, self.y, self.last_move = self.y, outcome.point.y, move
            return True
        self.y, self.last_move, self.growth, self.has_grown = (
            self.before,
            np.inf,
            GROWTH * self.growth,
            True,
        )
        return outcome.move < WILD

    def _draft(
        self, near: Neighbourhood, point: Point, cuts: Sequence[Cut], hessian: Array
    ) -> Draft:
        program, y = self.master.program, self.polyhedron.snapped(point.y)
        q, offset = program.q.copy(), program.offset
        for term, cut in zip(near.terms, cuts):
            slope, intercept = (
                term.dense_in_y(cut.slope, len(y)),
                cut.at(term.argument.offset) / term.unit,
            )
            q += term.price * slope
            q[term.column], y[term.column], offset = (
                0.0,
                slope @ y + intercept,
                offset + term.price * intercept,
            )
        self.legacy = self._legacy(near, QuadraticModel(point.y, q - program.q, hessian))
        z = np.zeros(len(program.b))
        z[self.polyhedron.general] = point.on_rows
        if not self._has_lone_variable():
            return Draft(program.with_costs(q, offset), Solution("optimal", y, z))
        z = np.append(z, [term.price for term in self.master.terms])
        assembly = self.master.assemble([Rows.of(cut) for cut in cuts], inline=False)
        return Draft(assembly.program, Solution("optimal", y, z))

    def _legacy(self, near: Neighbourhood, model: QuadraticModel) -> Screened:
        if self.forecast is None:
            return Screened(model, 1.0)
        growth = self.growth * near.move(model.y - self.forecast.y) / MISS
        return Screened(model, min(max(LEAST_GROWTH, growth), GROWTH))

    def _has_lone_variable(self) -> bool:
        """Whether only the cuts can cancel the cost of some unbounded variable, as of a
        hand-written CVaR's threshold.

        The cuts then need rows. Added to the costs, they would hide from the judge that what is
        left is rounding error.
        """
        polyhedron = self.polyhedron
        is_lone = (
            (self.master.program.q != 0)
            & np.isinf(polyhedron.high - polyhedron.low)
            & ~polyhedron.A.any(axis=0)
        )
        return int(is_lone.sum()) > len(self.master.terms)
