"""From the convex envelope to a portfolio: give each asset one alternative, and solve again.

A *pattern* is a mask that allows one alternative of each decision.
"""

import copy
from contextlib import suppress

import numpy as np

from cvxport.conic.separable.dual import Dual
from cvxport.conic.separable.model import RESIDUE
from cvxport.conic.separable.newton import Diverged, Iterate, ProximalNewton
from cvxport.conic.separable.table import Coefficients
from cvxport.data.checks import Array
from cvxport.data.sparse import run_starts
from cvxport.methods.integer.by_asset.relax import Relaxed, Relaxer
from cvxport.methods.integer.by_asset.smoothed import Cells

#: A decision counts as made if its margin is this many temperatures, so that the odds are 100 to 1.
DECISIVE_MARGIN = np.log(100)
#: Each step of a dive fixes this fraction of the decisions that are not yet made.
FIXED_PER_STEP = 0.6
#: A node of a dive counts as infeasible if it takes this many Newton steps.
STEPS_PER_NODE = 40
#: A dive visits at most this many nodes.
MOST_NODES = 100
#: The most Newton steps for the portfolio of one pattern.
MOST_STEPS = 200


def dive(relaxer: Relaxer, allowed: Array, first: Relaxed) -> None:
    """Fix the most certain decisions, solve again, and repeat until there is a portfolio to offer.

    Rounding all at once can break a constraint, such as a limit on names. Solving again lets the
    open decisions make up for those that were rounded. If a step leaves no feasible point, it is
    undone, and a more cautious one is tried. Once there is an incumbent, it ends the dive instead.
    """
    stack = [(allowed, first)]
    for count in range(MOST_NODES):
        # Solve the next node, in one round, unless it is the first or has nothing left to decide.
        allowed, parent = stack.pop()
        is_open = allowed.sum(axis=0) > 1
        relaxed: Relaxed | None = parent
        has_failed = False
        if count > 0 and is_open.any():
            relaxed = relaxer.solve(allowed, parent.start, np.inf, most_steps=STEPS_PER_NODE)
            has_failed = relaxed is None or relaxed.is_cut_off or relaxed.is_stuck

        if relaxed is not None and not has_failed:
            # A decision's margin is how much dearer its second alternative is than its best.
            costs = np.where(allowed, relaxer.excess(relaxed), np.inf)
            pattern = np.arange(len(costs))[:, None] == costs.argmin(axis=0)
            margins = np.where(pattern, np.inf, costs).min(axis=0) - costs.min(axis=0)
            undecided = int(np.count_nonzero(margins < DECISIVE_MARGIN))
            if not undecided and solve_pattern(relaxer, pattern, relaxed):
                return
            has_failed = not undecided  # Then its pattern has just given no portfolio.
            if is_open.any():
                steps = _steps(allowed, pattern, np.argsort(margins)[: is_open.sum()], undecided)
                stack += [(each, relaxed) for each in reversed(steps)]
        if not stack or (has_failed and relaxer.book.search.point is not None):
            return


def _steps(allowed: Array, pattern: Array, order: Array, undecided: int) -> list[Array]:
    """The alternatives to allow next, from the boldest step to the most cautious.

    ``order`` lists the open decisions from the least certain, and the first few are ``undecided``.
    """

    def with_fixed(decisions: Array) -> Array:
        child = allowed.copy()
        child[:, decisions] = pattern[:, decisions]
        return child

    # The last resort is to make one decision the other way.
    last = order[max(undecided, 1) - 1]
    reversal = allowed.copy()
    reversal[:, last] &= ~pattern[:, last]
    if not undecided:
        return [reversal]

    # Fix a batch of the undecided. The bold step also fixes all those that are made.
    batch = order[round((1 - FIXED_PER_STEP) * undecided) : undecided]
    steps = [np.append(batch, order[undecided:]), batch, batch[-1:]]
    distinct = {len(each): each for each in steps}
    return [*map(with_fixed, distinct.values()), reversal]


def solve_pattern(relaxer: Relaxer, pattern: Array, near: Relaxed) -> bool:
    """Offer the best portfolio that has this pattern. Return whether a feasible one was found."""
    book = relaxer.book
    cells = relaxer.cells.where(relaxer.on_cells(pattern))
    if not cells.is_reachable.all():
        return False

    # On this pattern, atom j is the linear function constants[j] + slopes[j] · positions.
    first = run_starts(cells.assets)
    atoms = Coefficients(*cells.table[:, -book.atom_weights.shape[1] :, first])
    slopes = atoms.slope
    constants = (atoms.constant - slopes * cells.origins[first]).sum(axis=1)

    start = Iterate(near.at.multipliers, near.at.x, relaxer.around(near.at.norms).radii)
    with suppress(Diverged):
        dual = _dual_of_pattern(relaxer, cells, constants, slopes)
        newton = ProximalNewton(dual, start, book.search.check_time)
        at = next(newton.answers(MOST_STEPS), None)
        book.count_steps(newton.steps)
        if at is not None:
            answer = Iterate(at.multipliers, at.x, newton.proximal.radii)
            return book.offer(answer, at.pieces, constants + slopes @ at.x)
    return False


def _dual_of_pattern(relaxer: Relaxer, cells: Cells, constants: Array, slopes: Array) -> Dual:
    """The dual function of the convex problem that is left. Raises Diverged if that is infeasible
    at first sight.
    """
    # Each position is confined to its alternative.
    dual = copy.copy(relaxer.dual)
    first = run_starts(cells.assets)
    last = np.append(first[1:], len(cells.assets)) - 1
    dual.low, dual.first = cells.low[first], cells.pieces[first]
    dual.high, dual.last = cells.high[last], cells.pieces[last]

    # The atoms join the linear terms.
    weights = relaxer.book.atom_weights
    dual.G = dual.G + weights @ slopes
    dual.b = dual.b - weights @ constants

    # A row such as a limit on names has no variable left. If it holds, it is made plainly slack.
    has_variables = dual.G.any(axis=1) | dual.mixing(relaxer.cold.norms).any(axis=1)
    is_constant = weights.any(axis=1) & ~has_variables
    is_constant[0] = False  # The objective.
    is_equation = np.append(False, ~dual.is_inequality)
    excess = np.where(is_equation, np.abs(dual.b), -dual.b)
    if (excess > RESIDUE * np.abs(relaxer.dual.b))[is_constant].any():
        raise Diverged
    dual.b[is_constant] = 1.0
    dual.is_inequality = dual.is_inequality | is_constant[1:]
    return dual
