"""CVXPY's private tables of atoms and of the rules that turn them into cones. Atoms have no public
registration.
"""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import cvxpy.atoms
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

ConicForm = tuple[cp.Expression, list[cp.Constraint]]

# CVXPY picks a solver from these lists before it canonicalises. The first has two names upstream.
_CONE_LISTS = {
    "linear": ("NONPOS_ATOMS", "NONNEG_ATOMS"),
    "second-order": ("SOC_ATOMS",),
    "exponential": ("EXP_ATOMS",),
    "power": ("POWCONE_ATOMS",),
    "semidefinite": ("PSD_ATOMS",),
}


def register(atom: type, cones: Iterable[str]) -> None:
    """Teach CVXPY an atom type. Its method ``conic_form(*arguments)`` may use any DCP expression."""
    CANON_METHODS[atom] = _canonicalise
    for cone in cones:
        name = next(name for name in _CONE_LISTS[cone] if hasattr(cvxpy.atoms, name))
        getattr(cvxpy.atoms, name).append(atom)


def has_rule(node: Any) -> bool:
    return type(node) in CANON_METHODS


def by_cvxpys_rule(atom: Any, arguments: list[Any]) -> ConicForm:
    """The conic form of the same atom on these affine arguments."""
    return CANON_METHODS[type(atom)](atom.copy(arguments), arguments)


def _canonicalise(atom: Any, arguments: list[Any], solver_context: Any = None) -> ConicForm:
    """A problem that CVXPY has solved refers to this function, so it must be one that can be
    pickled.
    """
    value, constraints = atom.conic_form(*arguments)
    reduction = Dcp2Cone(solver_context=solver_context)
    value, lowered = reduction.canonicalize_tree(value, False)
    for constraint in constraints:
        cone, definitions = reduction.canonicalize_tree(constraint, False)
        lowered += [*definitions, cone]
    return value, lowered
