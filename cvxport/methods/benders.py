"""Cutting planes by their public name, and inside one search tree when there are integers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.conic.program import Solution
from cvxport.data.checks import Array, number, whole_number
from cvxport.data.sparse import padded
from cvxport.methods.convex.cutting_planes import CuttingPlanes
from cvxport.methods.convex.variations import Submaster
from cvxport.methods.integer.lazy import CUT_ERROR, solve_lazily
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.integer.start import first_pattern
from cvxport.methods.method import solve_master, unfit_measure
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged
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
    """A good point of the envelope, with each epigraph variable on its measure."""
    pattern = first_pattern(model)
    if pattern is None or not (solution := model.relax(pattern, pattern)).has_point:
        return None
    y = solution.y[: model.envelope.width].copy()
    y[model.integers] = pattern
    for term in model.master.terms:
        y[term.column] = max(y[term.column], term.value(y))
    return y


def _branch_and_cut(model: IntegerModel) -> None:
    """One SCIP search tree, in which every integer point is checked against the true measures."""
    master, search = model.master, model.search
    first = _first_point(model)
    relaxation = Submaster(master, model.envelope)
    solve_master(CuttingPlanes()._solve, relaxation, root := WarmStart())
    start = master.assemble([cuts.rows() for cuts in root.cuts], model.envelope, inline=False)
    model.prove(Solution("optimal", bound=relaxation.search.bound))

    def separate(y: Array) -> list[tuple[Array, float]]:
        rows = []
        for term in master.terms:
            cut = term.cut(y)
            slopes, intercepts = term.in_y(cut.slope[None, :], np.array([cut.intercept]))
            row = padded(slopes, len(y)).toarray()[0]
            row[term.column] -= 1.0
            if row @ y + intercepts[0] > CUT_ERROR * max(1.0, abs(y[term.column])):
                rows.append((row, -intercepts[0]))
        return rows

    solution, error = solve_lazily(
        start.program, separate, search.deadline, search.tolerance / 4, first
    )
    model.prove(solution := judged(start.program, solution))
    if error is not None:
        raise error
    with search.without_deadline():
        model.try_pattern(search.require_point(solution).y[model.integers])
    search.step()
