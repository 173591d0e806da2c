"""A portfolio first: what every integer solve does before its tree search."""

from cvxport.data.checks import Array
from cvxport.methods.integer.heuristics import Heuristics
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.integer.nodes.afresh import THOROUGH, Nodes, Relaxation
from cvxport.methods.integer.nodes.outer import OuterNodes, suits_outer
from cvxport.methods.integer.nodes.quadratic import QuadraticNodes, suits_quadratic


def nodes_for(model: IntegerModel) -> Nodes:
    """The quickest way to solve this model's nodes."""
    if suits_quadratic(model) and model.envelope is model.linked:
        return QuadraticNodes(model)
    return OuterNodes(model) if suits_outer(model) else Nodes(model)


def solve_root(nodes: Nodes) -> Relaxation:
    """The relaxation of the whole problem. If it has no solution, this raises the reason."""
    model = nodes.model
    if (
        nodes.is_quick
        and (model.low <= model.high).all()
        and (root := nodes.solve(model.low, model.high, THOROUGH)).y.size
    ):
        return root
    solution = model.search.require_point(model.relax(model.low, model.high))
    return Relaxation(solution.bound, solution.bound, solution.y)


def first_pattern(model: IntegerModel) -> Array | None:
    """The integers of a good portfolio, by rounding, diving and swaps. The portfolio is offered."""
    heuristics = Heuristics(nodes_for(model))
    heuristics.start(solve_root(heuristics.nodes))
    return heuristics.best
