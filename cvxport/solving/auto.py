"""The methods by name, and which of them to try for a problem."""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from cvxport.atoms.expressions import has_integers, measure_atoms
from cvxport.compat.trees import nodes
from cvxport.conic.solvers.dense import DENSE_ENTRIES
from cvxport.errors import InputError
from cvxport.measures.measure import Measure, hints_of
from cvxport.methods.benders import Benders
from cvxport.methods.convex.active_set import ActiveSet
from cvxport.methods.convex.brief import with_cuts, with_shortcut
from cvxport.methods.convex.cutting_planes import CuttingPlanes
from cvxport.methods.convex.dense_qp import DenseQP
from cvxport.methods.convex.dual_lp import DualLP
from cvxport.methods.convex.interior_point import InteriorPoint
from cvxport.methods.convex.newton import Newton
from cvxport.methods.convex.screening import likely_extra_variables
from cvxport.methods.convex.variations import quickest_method
from cvxport.methods.integer.bilevel import Bilevel
from cvxport.methods.integer.branch_and_bound import BranchAndBound
from cvxport.methods.integer.reweighting import Reweighting
from cvxport.methods.method import Method, beyond_memory, nonlinear_part, obstacle_to
from cvxport.methods.monolithic import Monolithic
from cvxport.methods.papers.potential_reduction import PotentialReduction
from cvxport.methods.papers.primal_dual import PrimalDual
from cvxport.methods.robust.analytic_center import AnalyticCenter
from cvxport.solving.integer_plan import integer_plan

#: Cuts beat a conic form of more variables than this, if those are also many beside the square of the assets.
LONG = 2000
#: A conic form of this many entries is solved in the time of Newton's ten steps. A row costs OVERHEAD entries more.
SMALL_CONIC_FORM, OVERHEAD = 40_000, 20

METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        Monolithic,
        Benders,
        ActiveSet,
        DualLP,
        InteriorPoint,
        DenseQP,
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
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be a solver object or one of auto, {', '.join(METHODS)}; not {method!r}")
    return METHODS[method]()


def fitting(problem: cp.Problem) -> list[str]:
    return [name for name, kind in METHODS.items() if obstacle_to(kind(), problem) is None]


def plan(problem: cp.Problem) -> list[Method]:
    """The method expected to be quickest, then those to fall back on. docs/methods.md has the crossovers."""
    methods = _by_speed(problem)
    return [method for method in methods if not obstacle_to(method, problem)] if beyond_memory(problem) else methods


def _by_speed(problem: cp.Problem) -> list[Method]:
    atoms = measure_atoms(problem)
    if has_integers(problem):
        return integer_plan(problem)
    interior = obstacle_to(InteriorPoint(), problem) is None
    if not atoms:
        if interior and obstacle_to(DenseQP(), problem) is None:
            return [DenseQP(), Monolithic()]
        return [InteriorPoint(), Monolithic()] if interior and _suits_interior_point(problem) else [Monolithic()]
    measures, assets = [atom.measure for atom in atoms], max(atom.args[0].size for atom in atoms)
    is_long_only = all(_is_long_only(atom.args[0], problem) for atom in atoms)
    extra = likely_extra_variables(problem, measures, assets)
    is_linear = nonlinear_part(problem) is None
    quickest = quickest_method(measures, assets, is_linear, is_long_only, interior, extra is not None)
    whole: list[Method] = [Monolithic()] * all(each.cost_hints().conic_cost != "prohibitive" for each in measures)
    if quickest is None:
        return [*whole, ActiveSet()]
    fast = Benders() if isinstance(quickest, CuttingPlanes) or obstacle_to(quickest, problem) else quickest
    last_resort: list[Method] = [] if isinstance(fast, Benders) else [Benders()]
    first: Method
    if extra is None:
        first = with_cuts(fast, measures, assets, is_linear and is_long_only)
    else:
        first = with_shortcut(fast, measures, assets, extra, is_linear)
    if isinstance(fast, InteriorPoint):
        is_tiny = sum(each.pieces or each.scenarios for each in map(hints_of, measures)) * assets < DENSE_ENTRIES
        return [*whole, fast, *last_resort] if is_tiny else [first, *whole, *last_resort]
    if _prefers_conic_form(measures, assets, fast):
        return [*whole, fast, *last_resort]
    return [first, ActiveSet(), *whole] if isinstance(fast, DualLP) else [fast, *whole, *last_resort]


def _prefers_conic_form(measures: list[Measure], assets: int, fast: Method) -> bool:
    hints, size = [hints_of(measure) for measure in measures], sum(measure.conic_size for measure in measures)
    is_small = size * (assets + OVERHEAD) <= SMALL_CONIC_FORM
    needs_cuts = not all(each.smooth or each.pieces for each in hints)
    if needs_cuts or isinstance(fast, Benders):
        is_long_and_narrow = size > max(LONG, 4 * assets**2)
        return is_small or (not is_long_and_narrow and all(each.conic_cost == "fair" for each in hints))
    # A measure of a loss vector has a few variables for each entry, so there is nothing to save.
    if any(measure.increasing and 0 < measure.conic_size <= 4 * assets for measure in measures):
        return True
    # A measure that does not say how large its form is may have any size.
    return isinstance(fast, Newton) and is_small and all(each.conic_size for each in measures)


def _suits_interior_point(problem: cp.Problem) -> bool:
    """Whether it has a dense matrix, or the logarithms of a risk budget."""
    constants = (node for node in nodes(problem) if isinstance(node, cp.Constant) and node.ndim == 2)
    has_matrix = any(each.size >= DENSE_ENTRIES and isinstance(each.value, np.ndarray) for each in constants)
    return has_matrix or any(isinstance(node, cp.log) and node.size > 1 for node in nodes(problem.objective))


def _is_long_only(portfolio: cp.Expression, problem: cp.Problem) -> bool:
    """Whether its longest variable is plainly not negative."""
    weights = max(portfolio.variables(), key=lambda variable: variable.size)
    floors = (each.args[0] for each in problem.constraints if isinstance(each, Inequality) and each.args[1] is weights)
    return weights.is_nonneg() or any(floor.is_nonneg() for floor in floors)
