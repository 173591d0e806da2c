"""Benders' method: cutting planes for a convex problem, and branch and cut with integers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.conic.program import Solution
from cvxport.data.checks import Array, number, whole_number
from cvxport.data.sparse import padded
from cvxport.methods.convex.cutting_planes import CuttingPlanes
from cvxport.methods.convex.variations import Submaster
from cvxport.methods.integer.lazy import MIN_CUT_VIOLATION, solve_lazily
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.integer.start import first_pattern
from cvxport.methods.method import solve_master, unfit_measure
from cvxport.methods.search import Search
from cvxport.methods.subproblem import SUBPROBLEM_GAP_FRACTION, judged
from cvxport.methods.warm_start import WarmStart


@dataclass(frozen=True)
class Benders(CuttingPlanes):
    r"""Benders decomposition: cutting planes, for any measure.

    Each round replaces a measure by the highest of its tangents at the points so far,

    .. math:: \rho(w) \ge \max_k \; \rho(w_k) + g_k^\top (w - w_k),

    and solves for the next point and a bound. The rounds needed grow quickly with the number of
    assets. The maximum drawdown gets several planes in a round, each for a peak and a trough, and
    needs few rounds. With integers the cuts are added inside one search tree.

    Parameters
    ----------
    stabilisation : float
        From 0 to 0.99. It adds a second cut each round, at a running average of the solutions that
        keeps this share of its past. That damps the zigzag of the plain method, which 0 gives.
    max_rounds : int
        The most rounds to take.
    perspective : bool
        With integers, whether to strengthen a quadratic objective over entries that are switched on
        and off.

    References
    ----------
    Künzi-Bay and Mayer (2006), Computational aspects of minimizing conditional value-at-risk,
    Computational Management Science 3. Palczewski (2018), figure 1.

    Examples
    --------
    >>> returns = np.random.default_rng(0).normal(0.001, [0.01, 0.02], (5000, 2))
    >>> w = cx.Weights(["bonds", "stocks"])
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.Benders(stabilisation=0))
    >>> result.status, result[w].round(1).to_dict()
    ('optimal', {'bonds': 0.8, 'stocks': 0.2})
    """

    perspective: bool = False

    def __post_init__(self) -> None:
        number(self.stabilisation, "stabilisation", 0, 0.99)
        whole_number(self.max_rounds, "max_rounds")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return unfit_measure(problem, lambda _: True, "a cvxport risk measure to cut")

    def _run(self, problem: cp.Problem, search: Search) -> None:
        if has_integers(problem):
            _branch_and_cut(IntegerModel(problem, search, self.perspective))
        else:
            super()._run(problem, search)


def _first_point(model: IntegerModel) -> Array | None:
    """A heuristic integer point to start SCIP from, or None if none is found.

    Each epigraph variable is raised to its measure's value, so that no cut excludes the point.
    """
    pattern = first_pattern(model)
    if pattern is None:
        return None
    solution = model.relax(pattern, pattern)
    if not solution.has_point:
        return None
    y = solution.y[: model.envelope.width].copy()
    y[model.integers] = pattern
    for term in model.master.terms:
        y[term.column] = max(y[term.column], term.value(y))
    return y


def _branch_and_cut(model: IntegerModel) -> None:
    """One SCIP search tree, in which every integer point is checked against the true measures."""
    master = model.master
    search = model.search
    first_point = _first_point(model)

    # Solve the continuous relaxation by cutting planes. The tree starts with its cuts and bound.
    relaxation = Submaster(master, model.envelope)
    root = WarmStart()
    solve_master(CuttingPlanes()._solve, relaxation, root)
    with_cuts = master.assemble([cuts.rows() for cuts in root.cuts], model.envelope, inline=False)
    model.prove(Solution("optimal", bound=relaxation.search.bound))

    def separate(y: Array) -> list[tuple[Array, float]]:
        """The measures' tangents at y that y violates, each as (a, b) for the row aᵀy ≤ b."""
        rows = []
        for term in master.terms:
            cut = term.cut(y)
            slopes, intercepts = term.in_y(cut.slope[None, :], np.array([cut.intercept]))
            row = padded(slopes, len(y)).toarray()[0]
            row[term.column] -= 1.0
            if row @ y + intercepts[0] > MIN_CUT_VIOLATION * max(1.0, abs(y[term.column])):
                rows.append((row, -intercepts[0]))
        return rows

    # Search the tree, adding violated cuts as lazy constraints.
    gap = SUBPROBLEM_GAP_FRACTION * search.tolerance
    solution, error = solve_lazily(with_cuts.program, separate, search.deadline, gap, first_point)
    solution = judged(with_cuts.program, solution)
    model.prove(solution)
    if error is not None:
        raise error

    # Fix the best integers found, and solve accurately for the continuous variables.
    with search.without_deadline():
        model.try_pattern(search.require_point(solution).y[model.integers])
    search.step()
