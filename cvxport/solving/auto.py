"""The methods by name, and which of them to try for a problem."""

import cvxpy as cp

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.gini import Gini
from cvxport.errors import InputError
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.measure import MeasureAtom
from cvxport.measures.robust.worst_volatility import SMALL, WorstVolatility
from cvxport.methods.active_set import ActiveSet
from cvxport.methods.analytic_center import AnalyticCenter
from cvxport.methods.benders import Benders
from cvxport.methods.bilevel import Bilevel
from cvxport.methods.branch_and_bound import BranchAndBound
from cvxport.methods.dual_lp import DualLP
from cvxport.methods.integer.big_m import on_off_atoms
from cvxport.methods.monolithic import Monolithic
from cvxport.methods.newton import Newton
from cvxport.methods.potential_reduction import PotentialReduction
from cvxport.methods.primal_dual import PrimalDual
from cvxport.methods.reweighting import Reweighting
from cvxport.methods.shared.method import Method, beyond_memory

METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        Monolithic,
        Benders,
        ActiveSet,
        DualLP,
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
    return [name for name, kind in METHODS.items() if kind()._obstacle(problem) is None]


def _long_and_narrow(atoms: list[MeasureAtom], hinges: list[Hinge]) -> bool:
    """Whether cuts are the only lower model, and quicker than a conic form of this size."""
    assets = max((atom.args[0].size for atom in atoms), default=0)
    return len(hinges) < len(atoms) and sum(atom.measure.conic_size for atom in atoms) > max(2000, 4 * assets**2)


def plan(problem: cp.Problem) -> list[Method]:
    """The method expected to be quickest, then those to fall back on. docs/methods.md has the crossovers."""
    methods = _by_speed(problem)
    return [method for method in methods if not method._obstacle(problem)] if beyond_memory(problem) else methods


def _by_speed(problem: cp.Problem) -> list[Method]:
    atoms = measure_atoms(problem)
    hinges = [atom.measure for atom in atoms if isinstance(atom.measure, Hinge)]
    if problem.is_mixed_integer():
        return [BranchAndBound(), Monolithic()] if atoms or on_off_atoms(problem) else [Monolithic(), BranchAndBound()]
    if Newton()._obstacle(problem) is None:
        if any(atom.measure.increasing for atom in atoms):
            return [Monolithic(), Newton()]
        return [Newton(), Monolithic(), Benders()]
    if any(isinstance(atom.measure, WorstVolatility) and atom.args[0].size > SMALL for atom in atoms):
        return [Benders()]
    if any(isinstance(atom.measure, Gini) for atom in atoms) or _long_and_narrow(atoms, hinges):
        return [Benders(), Monolithic()]
    if not atoms or len(hinges) < len(atoms) or any(hinge.increasing for hinge in hinges):
        return [Monolithic(), Benders()] if atoms else [Monolithic()]
    scenarios = sum(len(hinge.losses) for hinge in hinges)
    assets = max(atom.args[0].size for atom in atoms)
    if scenarios <= max(1000, 15 * assets) and DualLP()._obstacle(problem) is None:
        return [DualLP(), ActiveSet(), Monolithic()]
    return [Monolithic(), ActiveSet()] if scenarios <= 300 else [ActiveSet(), Monolithic()]
