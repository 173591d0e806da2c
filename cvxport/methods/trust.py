"""How far to trust the bound of another solver's tree search, such as that of HiGHS or SCIP.

Such a bound has no certificate that the judge could check. So it is lowered to allow for the
solver's tolerances, and is discarded where those are known to cut off the optimum.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.compile.compiled import Compiled
from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array

#: An integer solver's bound is lowered by this fraction of itself, since the solver satisfies the
#: constraints only to about this accuracy.
TREE_ERROR = 2e-7
#: An integer solver's bound is also lowered by this fraction of the objective's largest term. It is
#: the feasibility tolerance that HiGHS is given.
TERM_ERROR = 1e-8
#: An integer solver's bound is discarded if a row such as x ≤ M·z has a scaled M above this. With
#: so large a big-M, the solver's tolerances can cut off the optimum.
HUGE_BIG_M = 1e6
#: The bound is discarded if a row such as x ≥ M·z has a scaled M above this. That row can force x
#: far above its expected size, and the solver's tolerance grows with x.
HUGE_FORCING_BIG_M = 1e3
#: The bound is discarded if an integer variable's expected size is above this. The solvers count
#: in 32 bits, and go wrong without warning near that limit.
HUGE_INTEGER = 1e8


def with_trusted_bound(program: Program, solution: Solution) -> Solution:
    """Mark an integer solver's bound as trusted, less a relative margin; or discard it."""
    if big_m_entries(program, HUGE_BIG_M).size or _has_forcing_big_m(program):
        detail = f"{solution.status}, but a big-M is too large to trust that"
        return replace(solution, bound=-np.inf, detail=detail)
    margin = 0.0 if solution.is_infeasible else TREE_ERROR * abs(solution.bound - program.offset)
    return replace(solution, bound=solution.bound - margin, is_trusted=True)


def is_well_scaled(compiled: Compiled, solution: Solution) -> bool:
    """Whether no integer is huge, and the solution's variables are near their expected sizes."""
    is_huge = (compiled.sizes[compiled.program.integers] > HUGE_INTEGER).any()
    return not (is_huge or (solution.has_point and compiled.is_far_off(solution.y)))


def less_absolute_margin(compiled: Compiled, bound: float) -> float:
    """A trusted bound, in the user's units, lowered by the solver's error in the largest term.

    Where the objective's terms cancel, a margin relative to the bound is too small. The one
    exception lets an optimum of zero be proven: a bound near zero, with terms of at most 1.
    """
    objective_scale = compiled.scaling.objective  # About the size of the largest term.
    margin = TERM_ERROR * objective_scale
    if objective_scale <= 1 and abs(bound) <= margin:
        return min(bound, 0.0)
    return bound - margin


def big_m_entries(program: Program, ratio: float) -> Array:
    """The positions in ``A.data`` of the big-M coefficients.

    One is a coefficient of an integer variable that is over ``ratio`` times the sum of the absolute
    coefficients of the continuous variables in its row, if there are any.
    """
    sizes = np.abs(program.A.data)
    is_integer = np.isin(program.A.indices, program.integers)
    row_sums = np.bincount(program.entry_rows, sizes * ~is_integer, len(program.b))
    continuous = row_sums[program.entry_rows]
    return np.flatnonzero(is_integer & (continuous > 0) & (sizes > ratio * continuous))


def _has_forcing_big_m(program: Program) -> bool:
    """Whether a large big-M can force the continuous terms of its row to be about as large.

    That is so in any equation. In a·y + c·z ≤ b it is so if some value of z limits a·y to below
    −|c| / 2. A big-M that only switches a limit off is not forcing.
    """
    entries = big_m_entries(program, HUGE_FORCING_BIG_M)
    rows = program.entry_rows[entries]
    c = program.A.data[entries]
    low, high = (side[program.A.indices[entries]] for side in program.box)
    tightest_limit = program.b[rows] - np.maximum(c * low, c * high)
    return bool((program.rows("zero")[rows] | (tightest_limit < -np.abs(c) / 2)).any())
