"""From a first guess to a proof, usually in two or three passes over the scenarios.

1. One pass finds the scenarios near the threshold at the present point: the screen.
2. Newton steps on their smoothed hinges approach the optimum. If they lead far away, other
   scenarios matter there, so go back to step 1 at that point.
3. The hinges that are still near their kinks are solved exactly.
4. Their multipliers are tail weights, which give a cut. The master with that cut proves a bound.
5. The judge evaluates the point on all the scenarios. If a gap is left, usually some scenarios
   outside the screen have crossed the threshold, so go back to step 1.

If the moves from screen to screen do not shrink, the last is undone and the screen is enlarged.
"""

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.daqp import DenseSolution
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.data.checks import Array
from cvxport.errors import LimitError
from cvxport.measures.hinge.screen import Screenable
from cvxport.measures.measure import Measure
from cvxport.methods.convex.screening.hinges import count_free, working_set_size
from cvxport.methods.convex.screening.newton import newton_steps
from cvxport.methods.convex.screening.screened_master import ScreenedMaster
from cvxport.methods.convex.screening.working_set import exact_optimum
from cvxport.methods.master import Master
from cvxport.methods.subproblem import judged

#: The most variables in a master that is screened, since it is held in dense matrices.
MAX_VARIABLES = 260
#: The most rows in a master that is screened, since it is held in dense matrices.
MAX_ROWS = 1000
#: A master with more variables than this besides the weights, such as trades, is screened only if
#: it has MANY_SCENARIOS.
FEW_OTHER_VARIABLES = 70
#: From this many scenarios, a pass over them costs more than dense matrices of the other variables.
MANY_SCENARIOS = 25_000
#: A screen holds at least this many times as many scenarios as the working set solved exactly.
SCREEN_FACTOR = 8
#: A screen holds at least this fraction of all the scenarios.
MIN_SCREEN_FRACTION = 0.03
#: A new screen is made once the losses have moved by this fraction of the screen's reach, which is
#: how far from the threshold its furthest scenario was. The move is a root mean square.
MAX_DRIFT = 0.3
#: Each move to a new screen must be shorter than this fraction of the one before, or it is undone.
CONTRACTION = 0.6
#: When a move to a new screen is undone, the number of scenarios in a screen is multiplied by this.
GROWTH = 4
#: The method gives up after this many screens.
MAX_SCREENS = 12
#: The method gives up rather than enlarge a screen past this many matrix entries.
MAX_SCREEN_ENTRIES = 2_000_000


def can_screen(master: Master) -> bool:
    """Whether every measure is a hinge measure in the objective, under few linear constraints."""
    program, terms = master.program, master.terms
    is_plain = program.is_polyhedral and not program.integers.size and not master.wants_face
    if not (is_plain and terms and all(t.weight > 0 and _has_screen(t.measure) for t in terms)):
        return False
    is_small = program.width <= MAX_VARIABLES and len(program.b) <= MAX_ROWS
    has_few_others = program.width - len(master.argument_columns) <= FEW_OTHER_VARIABLES
    is_tall = sum(term.measure.cost_hints().pieces for term in terms) >= MANY_SCENARIOS
    return is_small and (has_few_others or is_tall)


def _has_screen(measure: Measure) -> bool:
    is_in_memory = measure.cost_hints().in_memory
    return isinstance(measure, Screenable) and is_in_memory and not measure.increasing


@np.errstate(all="ignore")  # Where there is no optimum, the iterates overflow.
def solve_screened(master: Master, y: Array) -> Solution | None:
    """The solution that closes the gap, or None. The start y need not be feasible."""
    width = master.program.width
    y = np.concatenate([y, np.zeros(width)])[:width]  # The last master may have had another width.
    previous = y
    last_move = np.inf
    growth = 1
    try:
        for _ in range(MAX_SCREENS):
            master.search.check_time()
            screened = _screen_at(master, y, growth)  # Step 1.
            if screened is None:
                return None
            is_whole = all(screen.is_whole for screen in screened.screens)
            max_drift = np.inf if is_whole else MAX_DRIFT
            near = _approach(screened, max_drift)  # Step 2.
            if near is None:
                return None
            target = near.x
            if screened.distance_to(target) <= max_drift:
                solution = _finish(screened, near)  # Steps 3 to 5.
                if master.search.done or is_whole:
                    return solution if master.search.done else None
                target = target if solution is None else solution.y
            move = screened.distance_to(target) * screened.screens[0].reach
            if move < CONTRACTION * last_move:
                previous, y = y, target
                last_move = move
            else:  # The moves are not converging, so go back, and screen more scenarios.
                y = previous
                last_move = np.inf
                growth *= GROWTH
    except LimitError:
        master.offer(y)
        raise
    return None


def _screen_at(master: Master, y: Array, growth: int) -> ScreenedMaster | None:
    """The master screened at y; None if the screens would be too large, or if all scenarios tie."""
    least = SCREEN_FACTOR * working_set_size(count_free(y, *master.program.box))
    screens = []
    for term in master.terms:
        assert isinstance(term.measure, Screenable)
        total = term.measure.cost_hints().pieces
        count = min(int(growth * max(least, MIN_SCREEN_FRACTION * total)), total)
        if growth > 1 and count * len(y) > MAX_SCREEN_ENTRIES:
            return None
        screens.append(term.measure.screen(term.argument.at(y), count))
    if not all(0 < screen.reach < np.inf for screen in screens):
        return None
    return ScreenedMaster(master, screens, y)


def _approach(screened: ScreenedMaster, max_drift: float) -> DenseSolution | None:
    """The last Newton step, or the first that goes beyond ``max_drift``; None if there is none."""
    step = None
    for step in newton_steps(screened.program, screened.hinges, screened.centre):
        if not screened.distance_to(step.x) <= max_drift:
            screened.master.search.step()
            break
    return step


def _finish(screened: ScreenedMaster, near: DenseSolution) -> Solution | None:
    """Solve the screen exactly, and report the point and its bound. None if that fails."""
    master = screened.master
    found = exact_optimum(screened.program, screened.hinges, near, master.search.tolerance)
    if found is None:
        return None
    optimum, multipliers = found
    cuts = screened.cuts(multipliers)
    if cuts is None:
        return None
    solution = judged(*screened.relaxation(optimum, cuts), ACCURATE)
    master.record(solution)
    return solution
