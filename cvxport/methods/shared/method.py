"""What an algorithm must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality

from cvxport.atoms.expressions import measure_atoms, nodes
from cvxport.atoms.readable import describe, describe_constraint
from cvxport.data.table import NEEDS_MEMORY
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Measure, ScalarAtom
from cvxport.methods.shared.search import Search

_LINEAR_CONSTRAINTS = (Equality, Inequality, cp.Zero, cp.NonNeg, cp.NonPos)
_EXTREMES = (cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest, cp.dotsort)
_LINEAR_ATOMS = (AffAtom, ScalarAtom, cp.abs, cp.norm1, cp.norm_inf, *_EXTREMES)
_SECOND_ORDER_ATOMS = (cp.quad_over_lin, cp.QuadForm, cp.PnormApprox, cp.PowerApprox, cp.GeoMeanApprox, cp.huber)


class Method(ABC):
    """An algorithm. Each is a frozen dataclass whose fields are its settings."""

    name: ClassVar[str]

    def _obstacle(self, problem: cp.Problem) -> str | None:
        """Why the method does not apply to this problem; None if it does."""
        return None

    @abstractmethod
    def _run(self, problem: cp.Problem, search: Search) -> None:
        """Report points and bounds to ``search`` until it is done, or until the method can do no more."""


def unfit_measure(problem: cp.Problem, fits: Callable[[Measure], bool], wanted: str) -> str | None:
    """The obstacle for a method that needs at least one measure in the problem, and only ones that fit."""
    atoms = measure_atoms(problem)
    if not atoms:
        return f"it needs {wanted}, and the problem has none"
    odd = [atom for atom in atoms if not fits(atom.measure)]
    return f"it needs {wanted}, which {describe(odd[0])} is not" if odd else None


def integer_part(problem: cp.Problem) -> str | None:
    if not problem.is_mixed_integer():
        return None
    whole = [variable.name() for variable in problem.variables() if variable.boolean_idx or variable.integer_idx]
    return f"it takes no integer variables, and the problem has {', '.join(whole) or 'some'}"


def nonlinear_part(problem: cp.Problem, quadratic: bool = False) -> str | None:
    """The first term besides the measures that is not linear, or not even ``quadratic``, if there is one."""
    for node in nodes(problem):
        if isinstance(node, cp.Constraint):
            fits = isinstance(node, _LINEAR_CONSTRAINTS) or (quadratic and isinstance(node, cp.SOC))
        elif isinstance(node, cp.Variable):
            fits = not (node.attributes["PSD"] or node.attributes["NSD"] or node.is_complex())
        elif isinstance(node, Atom):
            fits = isinstance(node, _LINEAR_ATOMS) or node.is_constant() or node.is_pwl()
            fits = fits or (quadratic and isinstance(node, _SECOND_ORDER_ATOMS))
        else:
            continue
        if not fits:
            text = describe_constraint(node) if isinstance(node, cp.Constraint) else describe(node)
            kind = "linear or quadratic" if quadratic else "linear"
            return f"it needs a {kind} problem, and {text} is not {kind}"
    return integer_part(problem)


def not_hinges(problem: cp.Problem) -> str | None:
    """Why a method for the CVaR family does not fit, if it does not."""
    wanted = "a measure that is piecewise linear in each scenario, such as cvar or mad"
    return unfit_measure(problem, lambda measure: isinstance(measure, Hinge), wanted)


def beyond_memory(problem: cp.Problem) -> str | None:
    """Why a method that needs every scenario at once does not fit, if some are not in memory."""
    sources = [getattr(atom.measure, "losses", None) for atom in measure_atoms(problem)]
    return NEEDS_MEMORY if any(isinstance(each, Losses) and not each.in_memory for each in sources) else None
