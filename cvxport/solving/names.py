"""The methods by name."""

import cvxpy as cp

from cvxport.errors import InputError
from cvxport.methods.benders import Benders
from cvxport.methods.convex.active_set import ActiveSet
from cvxport.methods.convex.dense_qp import DenseQP
from cvxport.methods.convex.dual_lp import DualLP
from cvxport.methods.convex.dual_newton import DualNewton
from cvxport.methods.convex.interior_point import InteriorPoint
from cvxport.methods.convex.newton import Newton
from cvxport.methods.integer.bilevel import Bilevel
from cvxport.methods.integer.branch_and_bound import BranchAndBound
from cvxport.methods.integer.reweighting import Reweighting
from cvxport.methods.method import Method, obstacle_to
from cvxport.methods.monolithic import Monolithic
from cvxport.methods.papers.potential_reduction import PotentialReduction
from cvxport.methods.papers.primal_dual import PrimalDual
from cvxport.methods.robust.analytic_center import AnalyticCenter

#: Each method's class, by the name that ``cx.solve`` accepts for it.
METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        Monolithic,
        Benders,
        ActiveSet,
        DualLP,
        InteriorPoint,
        DenseQP,
        DualNewton,
        Newton,
        PrimalDual,
        Reweighting,
        Bilevel,
        BranchAndBound,
        AnalyticCenter,
        PotentialReduction,
    )
}


def as_method(method: str | Method) -> Method:
    """The method itself, or for a name the method with its default settings."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(
            f"method must be a solver object or one of auto, {', '.join(METHODS)}; not {method!r}"
        )
    return METHODS[method]()


def fitting(problem: cp.Problem) -> list[str]:
    """The names of the methods that apply to the problem."""
    return [name for name, kind in METHODS.items() if obstacle_to(kind(), problem) is None]
