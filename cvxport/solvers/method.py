"""What an algorithm must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality

from cvxport.atoms.measure import Measure, MeasureAtom
from cvxport.atoms.readable import describe, describe_constraint
from cvxport.solvers.search import Search
from cvxport.solvers.tree import measure_atoms, nodes

_LINEAR_CONSTRAINTS = (Equality, Inequality, cp.Zero, cp.NonNeg, cp.NonPos)
_LINEAR_ATOMS = (AffAtom, cp.abs, cp.max, cp.min, cp.maximum, cp.minimum, cp.norm1, cp.norm_inf, cp.sum_largest)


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


def nonlinear_part(problem: cp.Problem) -> str | None:
    """What keeps the problem from being a linear program, if anything."""
    for node in nodes(problem):
        if isinstance(node, cp.Constraint):
            linear = isinstance(node, _LINEAR_CONSTRAINTS)
        elif isinstance(node, cp.Variable):
            linear = not (node.attributes["PSD"] or node.attributes["NSD"] or node.is_complex())
        elif isinstance(node, MeasureAtom):
            linear = node.measure.cone == "linear" or node.is_constant()
        elif isinstance(node, Atom):
            linear = isinstance(node, _LINEAR_ATOMS) or node.is_constant() or node.is_pwl()
        else:
            continue
        if not linear:
            text = describe_constraint(node) if isinstance(node, cp.Constraint) else describe(node)
            return f"it needs a linear program, and {text} is not linear"
    return integer_part(problem)
