"""Hinge measures in the objective, solved on the few scenarios that are near the threshold.

1. One pass over the scenarios finds those near the threshold at the present point: the screen.
2. A Newton step on their smoothed hinges estimates the optimum. If that is far away, other
   scenarios will matter there, so go back to step 1 at that point.
3. The augmented Lagrangian method solves the problem on the screen exactly.
4. Its multipliers are tail weights, which give a cut. The master with that cut proves a bound.
5. The judge evaluates the point on all the scenarios. If a gap is left, some scenarios outside the
   screen have crossed the threshold, so go back to step 1.
"""

from contextlib import suppress

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.augmented.program import Iterate, PiecewiseProgram
from cvxport.conic.solvers.augmented.rounds import rounds
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.data.checks import Array
from cvxport.errors import LimitError
from cvxport.measures.hinge.screen import Screenable
from cvxport.measures.measure import Measure
from cvxport.methods.convex.screened_master import ScreenedMaster
from cvxport.methods.master import Master
from cvxport.methods.subproblem import judged

#: The master is held in dense matrices, so it may have at most this many variables.
MOST_VARIABLES = 600
#: For the same reason it may have at most this many rows.
MOST_ROWS = 2000
#: A screen holds this many scenarios for each variable that is off its bounds.
SCENARIOS_PER_VARIABLE = 24
#: It holds this many more besides.
SPARE_SCENARIOS = 640
#: It holds at least this fraction of all the scenarios.
LEAST_FRACTION = 0.03
#: A point is too far from a screen's centre if the losses move by this fraction of the reach.
FAR = 0.3
#: The augmented Lagrangian method is stopped if the losses move by this many times the reach.
OUT_OF_REACH = 2.0
#: Each move must be shorter than this fraction of the one before, or it is undone.
CONTRACTION = 0.6
#: When a move is undone, the number of scenarios in a screen is multiplied by this.
GROWTH = 4
#: The method gives up after this many screens.
MOST_SCREENS = 12
#: It also gives up rather than let a screen grow past this many matrix entries.
MOST_ENTRIES = 4_000_000
#: In scaled units, a variable this near a bound counts as on it.
ON_BOUND = 1e-7
#: The augmented Lagrangian method stops at this error, in scaled units.
ACCURACY = 1e-10


def can_screen(master: Master) -> bool:
    """Whether every measure is a hinge measure in the objective, under few linear constraints."""
    program = master.program
    is_plain = program.is_polyhedral and not program.integers.size and not master.wants_face
    is_small = program.width <= MOST_VARIABLES and len(program.b) <= MOST_ROWS
    fits = [term.price > 0 and _has_screen(term.measure) for term in master.terms]
    return is_plain and is_small and bool(fits) and all(fits)


def _has_screen(measure: Measure) -> bool:
    is_in_memory = measure.cost_hints().in_memory
    return isinstance(measure, Screenable) and is_in_memory and not measure.increasing


def solve_screened(master: Master, y: Array) -> Solution | None:
    """The solution that closes the gap, or None. The start y need not be feasible."""
    width = master.program.width
    y = np.concatenate([y, np.zeros(width)])[:width]
    previous, last_move, growth = y, np.inf, 1
    try:
        for _ in range(MOST_SCREENS):
            master.search.check_time()
            screened = _screen_at(master, y, growth)  # Step 1.
            if screened is None:
                return None
            if all(screen.is_whole for screen in screened.screens):
                return _proven(screened, _optimum(screened, screened.centre, np.inf))
            target = screened.newton_step().y  # Step 2.
            if not target.size:
                return None
            if screened.distance_to(target) <= FAR:
                optimum = _optimum(screened, target, OUT_OF_REACH)  # Step 3.
                solution = _proven(screened, optimum)  # Steps 4 and 5.
                if solution is not None:
                    return solution
                target = target if optimum is None else optimum.y
            move = screened.distance_to(target) * screened.screens[0].reach
            if move < CONTRACTION * last_move:
                previous, y, last_move = y, target, move
            else:
                y, last_move, growth = previous, np.inf, GROWTH * growth
    except LimitError:
        master.offer(y)
        raise
    return None


def _screen_at(master: Master, y: Array, growth: int) -> ScreenedMaster | None:
    """None if the screens would be too large, or if all scenarios tie, as with all in cash."""
    low, high = master.program.box
    free = np.count_nonzero((y > low + ON_BOUND) & (y < high - ON_BOUND))
    screens = []
    for term in master.terms:
        assert isinstance(term.measure, Screenable)
        total = term.measure.cost_hints().pieces
        count = max(SCENARIOS_PER_VARIABLE * free + SPARE_SCENARIOS, LEAST_FRACTION * total)
        count = min(int(growth * count), total)
        if growth > 1 and count * len(y) > MOST_ENTRIES:
            return None
        screens.append(term.measure.screen(term.argument.at(y), count))
    if not all(0 < screen.reach < np.inf for screen in screens):
        return None
    return ScreenedMaster(master, screens, y)


@np.errstate(all="ignore")  # Where there is no optimum, the iterates overflow.
def _optimum(screened: ScreenedMaster, start: Array, farthest: float) -> Iterate | None:
    """None if the method does not converge, or if it goes ``farthest`` from the screen's centre."""
    program = PiecewiseProgram(screened.program, screened.hinges)
    with suppress(np.linalg.LinAlgError):
        for iterate in rounds(program, start):
            screened.master.search.check_time()
            if program.error(iterate) <= ACCURACY:
                return program.polished(iterate)
            if not screened.distance_to(iterate.y) < farthest:
                break
    return None


def _proven(screened: ScreenedMaster, optimum: Iterate | None) -> Solution | None:
    """Show the optimum of a screen to the judge. Return its solution if that closes the gap."""
    relaxation = None if optimum is None else screened.relaxation(optimum)
    if relaxation is None:
        return None
    solution = judged(*relaxation, ACCURATE)
    screened.master.record(solution)
    return solution if screened.master.search.done else None
