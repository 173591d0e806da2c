"""Branch and bound for any convex problem with integer variables, whatever its measures and cones."""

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
from cvxport.methods.integer.heuristics import Heuristics
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.integer.nodes.outer import FEW_ASSETS, has_few_pieces
from cvxport.methods.integer.reweighting import reweight
from cvxport.methods.integer.selection.problem import Selection, selection_in
from cvxport.methods.integer.selection.tree import first_selection, search_selections, suits_newton
from cvxport.methods.integer.start import first_pattern, nodes_for, solve_root
from cvxport.methods.integer.tree import Node, Tree
from cvxport.methods.method import Method, integer_part, nonlinear_part
from cvxport.methods.search import Search

#: The search for a first portfolio leaves at least this share of the time to another solver's tree
#: search.
TREE_SHARE = 0.25


@dataclass(frozen=True)
class BranchAndBound(Method):
    """An exact tree search, for any problem that is convex apart from its integers.

    Nodes are the convex envelope of the fees, and the perspective of any quadratic in the
    objective. Each node's bound comes from a dual point, so no solver is trusted. The search starts
    from a portfolio found by rounding, diving and swaps, and can take exponential time.
    :doc:`/integers` says how nodes are solved. The method's name is ``"branch-and-bound"``.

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
    #: After this many nodes with no feasible point, it gives way to another method.
    _patience: ClassVar[float] = np.inf

    def __post_init__(self) -> None:
        if self.max_nodes is not None:
            whole_number(self.max_nodes, "max_nodes")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return (
            None
            if has_integers(problem)
            else "it needs integer variables, and the problem has none"
        )

    def _run(self, problem: cp.Problem, search: Search) -> None:
        if (selection := _selection_for(problem, search)) is not None:
            search_selections(selection, self.max_nodes)
            return
        model = IntegerModel(problem, search, perspective=True)
        nodes = nodes_for(model)
        root, heuristics = solve_root(nodes), Heuristics(nodes)
        model.prove(Solution("optimal", root.y, bound=model.raised(root.bound)))
        if model.big_m.atoms and not nodes.is_quick:
            reweight(model, root.y[: model.master.program.width])
        if nodes.is_quick or search.point is None:
            heuristics.start(root)
        tree = Tree(heuristics, self._patience)
        if not search.done:
            best_first(search, Node(model.low, model.high), tree.expand, self.max_nodes)
        if heuristics.best is not None and not nodes.is_accurate:
            model.try_pattern(heuristics.best)


def find_start(problem: cp.Problem, search: Search) -> None:
    """Offer the portfolio that branch and bound would start from. No bound and no verdict is passed
    on.
    """
    own = Search(problem, search.tolerance, (1 - TREE_SHARE) * search.seconds_left)
    own.guess = search.guess
    with suppress(CvxportError):
        if (selection := _selection_for(problem, own)) is not None:
            first_selection(selection)
        else:
            first_pattern(IntegerModel(problem, own, perspective=True))
    if own.point is not None:
        search.consider(own.point, own.best)
        search.step()


def is_short_and_linear(problem: cp.Problem) -> bool:
    """Whether it is a mixed-integer linear program once each scenario has a row, and those are few."""
    return _is_linear(problem) and all(
        has_few_pieces(atom.measure) for atom in measure_atoms(problem)
    )


def _is_linear(problem: cp.Problem) -> bool:
    """Apart from its measures and its integers."""
    return nonlinear_part(problem) == integer_part(problem)


def _selection_for(problem: cp.Problem, search: Search) -> Selection | None:
    """The problem as a choice of k assets, if it is one and Newton's method is the quickest for its
    nodes.
    """
    atoms = measure_atoms(problem)
    if _is_linear(problem) and all(
        has_few_pieces(each.measure) or each.args[0].size <= FEW_ASSETS for each in atoms
    ):
        return None
    selection = selection_in(problem, search)
    return selection if isinstance(selection, Selection) and suits_newton(selection) else None
