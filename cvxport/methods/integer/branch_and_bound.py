"""Branch and bound for any problem that is convex apart from its integer variables."""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers, measure_atoms
from cvxport.conic.program import Solution
from cvxport.data.checks import whole_number
from cvxport.errors import CvxportError
from cvxport.methods.integer.best_first import best_first
from cvxport.methods.integer.by_asset.book import MANY_ASSETS, book_for, entry_count
from cvxport.methods.integer.by_asset.tree import search_by_asset
from cvxport.methods.integer.heuristics import Heuristics
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.integer.nodes.outer import MAX_ASSETS_FOR_CUTS, has_few_pieces
from cvxport.methods.integer.reweighting import reweight
from cvxport.methods.integer.selection.problem import Selection, selection_in
from cvxport.methods.integer.selection.tree import first_selection, search_selections, suits_newton
from cvxport.methods.integer.start import first_pattern, nodes_for, solve_root
from cvxport.methods.integer.tree import Node, Tree
from cvxport.methods.method import Method, integer_part, nonlinear_part
from cvxport.methods.search import Search

#: The fraction of the remaining time that our heuristics may spend on a first portfolio for HiGHS
#: or SCIP. The rest is kept for that solver's own tree search.
START_TIME_FRACTION = 0.75


@dataclass(frozen=True)
class BranchAndBound(Method):
    """An exact tree search, for any problem that is convex apart from its integers.

    Nodes are the convex envelope of the fees, and the perspective of any quadratic in the
    objective. Each node's bound comes from a dual point, so no solver is trusted. The search starts
    from a portfolio found by rounding, diving and swaps, and can take exponential time.
    :doc:`/architecture` says how nodes are solved. The method's name is ``"branch-and-bound"``.

    Parameters
    ----------
    max_nodes : int, optional
        After this many nodes the best point so far is returned with its gap, or ``LimitError`` is
        raised if there is none. By default there is no limit.

    References
    ----------
    Land, A. H. and Doig, A. G. (1960). An automatic method of solving discrete programming
    problems. *Econometrica*, 28(3).

    Frangioni, A. and Gentile, C. (2006). Perspective cuts for a class of convex 0-1 mixed integer
    programs. *Mathematical Programming*, 106(2).

    Examples
    --------
    The best two of three uncorrelated assets are the calmest, in inverse proportion to their
    variances.

    >>> moments = cx.Moments(pd.Series({"A": 0.04, "B": 0.06, "C": 0.08}), np.diag([0.01, 0.04, 0.09]))
    >>> w = cx.Weights(moments.assets)
    >>> limits = [cp.sum(w) == 1, cx.cardinality(w, bounds=(0, 1)) <= 2]
    >>> result = cx.solve(cp.Problem(cp.Minimize(cx.variance(w, moments)), limits), cx.BranchAndBound())
    >>> result.status, result[w].round(3).to_dict()
    ('optimal', {'A': 0.8, 'B': 0.2, 'C': 0.0})
    """

    name = "branch-and-bound"
    max_nodes: int | None = None
    #: If this many nodes give no feasible point, stop so that another method can be tried.
    _max_nodes_without_point: ClassVar[float] = np.inf

    def __post_init__(self) -> None:
        if self.max_nodes is not None:
            whole_number(self.max_nodes, "max_nodes")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        if has_integers(problem):
            return None
        return "it needs integer variables, and the problem has none"

    def _run(self, problem: cp.Problem, search: Search) -> None:
        # Choosing at most k assets has a specialised tree search. So has a factor book with any
        # on/off terms. Where both fit, the first is quicker unless the assets are many.
        is_large = entry_count(problem) >= MANY_ASSETS
        book = book_for(problem, search) if is_large else None
        selection = _selection_for(problem, search) if book is None else None
        if selection is not None:
            search_selections(selection, self.max_nodes)
            return
        book = book if is_large else book_for(problem, search)
        if book is not None:
            search_by_asset(book, self.max_nodes)
            if search.can_prune_root:
                return

        # Solve the root relaxation for a first lower bound.
        model = IntegerModel(problem, search, perspective=True)
        nodes = nodes_for(model)
        root = solve_root(nodes)
        heuristics = Heuristics(nodes)
        model.prove(Solution("optimal", root.y, bound=model.round_bound_up(root.bound)))

        # Find a first incumbent. Diving takes many solves, so if nodes are slow, reweight first.
        if model.big_m.atoms and not nodes.is_fast:
            reweight(model, root.y[: model.master.program.width])
        if nodes.is_fast or search.point is None:
            heuristics.start(root)

        # Search the tree.
        tree = Tree(heuristics, self._max_nodes_without_point)
        if not search.done:
            best_first(search, Node(model.low, model.high), tree.expand, self.max_nodes)

        # Polish the incumbent: fix its integers, and solve for the rest to full accuracy.
        if heuristics.best is not None and not nodes.is_accurate:
            model.try_pattern(heuristics.best)


def find_start(problem: cp.Problem, search: Search) -> None:
    """Run the heuristics of branch and bound, and pass the best portfolio to ``search``.

    Any bound or error that arises on the way is discarded.
    """
    heuristic_search = Search(problem, search.tolerance, START_TIME_FRACTION * search.seconds_left)
    heuristic_search.guess = search.guess
    with suppress(CvxportError):
        selection = _selection_for(problem, heuristic_search)
        if selection is not None:
            first_selection(selection)
        else:
            first_pattern(IntegerModel(problem, heuristic_search, perspective=True))
    if heuristic_search.point is not None:
        search.consider(heuristic_search.point, heuristic_search.best)
        search.step()


def is_small_milp(problem: cp.Problem) -> bool:
    """Whether the problem is a mixed-integer linear program with few rows for scenarios."""
    if not _is_linear(problem):
        return False
    return all(has_few_pieces(atom.measure) for atom in measure_atoms(problem))


def _is_linear(problem: cp.Problem) -> bool:
    """Whether the problem is linear, apart from its risk measures and its integer variables."""
    return nonlinear_part(problem) == integer_part(problem)


def _selection_for(problem: cp.Problem, search: Search) -> Selection | None:
    """The problem as a choice of k assets, or None if the general tree search suits it better."""
    suits_simplex = _is_linear(problem) and all(
        has_few_pieces(atom.measure) or atom.args[0].size <= MAX_ASSETS_FOR_CUTS
        for atom in measure_atoms(problem)
    )
    if suits_simplex:
        return None
    selection = selection_in(problem, search)
    return selection if isinstance(selection, Selection) and suits_newton(selection) else None
