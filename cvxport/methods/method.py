"""The interface of an algorithm, and the tests of whether one applies to a problem.

Each test returns an *obstacle*: the reason, worded for an error message, why a method does not
apply. None means that there is no obstacle.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import filterfalse
from typing import Any, ClassVar

import cvxpy as cp
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, FiniteSet, Inequality
from cvxpy.transforms.partial_optimize import PartialProblem

from cvxport.atoms.expressions import POLYHEDRAL_ATOMS, has_integers, measure_atoms
from cvxport.atoms.readable import describe, describe_constraint
from cvxport.compat.spelling import is_rounded_power
from cvxport.compat.trees import Huber, nodes
from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.condensed import Condense
from cvxport.conic.solvers.threads import one_pool
from cvxport.data.table import NEEDS_MEMORY
from cvxport.measures.measure import Measure
from cvxport.methods.master import Master
from cvxport.methods.search import Search
from cvxport.methods.warm_start import WarmStart

#: Write a master's quadratic objective as one dense matrix in the user's variables, unless a factor
#: form with few factors is cheaper.
CONDENSE: Condense = "if faster"

#: CVXPY's types of constraint that add only linear rows to a program.
_LINEAR_CONSTRAINTS = (Equality, Inequality, cp.Zero, cp.NonNeg, cp.NonPos)
#: The types of expression-tree node that add only linear rows, whatever their arguments are.
_ALWAYS_LINEAR = (*_LINEAR_CONSTRAINTS, FiniteSet, *POLYHEDRAL_ATOMS, cp.Constant)
#: The types of node that CVXPY writes with second-order cones or a quadratic objective.
_SECOND_ORDER = (
    cp.SOC,
    cp.quad_over_lin,
    cp.QuadForm,
    cp.PnormApprox,
    cp.PowerApprox,
    cp.GeoMeanApprox,
    Huber,
)


class Method(ABC):
    """An algorithm. Each is a frozen dataclass whose fields are its settings."""

    name: ClassVar[str]

    def _obstacle(self, problem: cp.Problem) -> str | None:
        """Why the method does not apply to this problem; None if it does."""
        return None

    @abstractmethod
    def _run(self, problem: cp.Problem, search: Search) -> None:
        """Report points and bounds to ``search`` until the gap closes or the method stalls."""


class MasterMethod(Method):
    """An algorithm that works on a compiled master, so related solves need not compile again."""

    #: Whether the master's quadratic objective is written as one dense matrix.
    condenses: ClassVar[Condense] = CONDENSE

    def _run(self, problem: cp.Problem, search: Search) -> None:
        self._solve(Master(problem, search, condense=self.condenses), WarmStart())

    @abstractmethod
    def _solve(self, master: Master, start: WarmStart) -> Solution:
        """Report points and bounds to ``master.search``. Return the last subproblem's solution."""


class WholeMethod(MasterMethod):
    """An algorithm that solves one program: the master with every piece of every measure."""

    @abstractmethod
    def _solve_without_fallback(self, program: Program, search: Search) -> Solution:
        """Solve the program and check its bound, with no fall-back to a slower solver.

        The program may be the whole one, or its restriction to a working set of variables.
        """


def obstacle_to(method: Method, problem: cp.Problem) -> str | None:
    return method._obstacle(problem)


def run_method(method: Method, search: Search) -> None:
    """Run the method on the form of the search's problem that it expects."""
    with one_pool():
        problem = search.posed if isinstance(method, MasterMethod) else search.simplified
        method._run(problem, search)


def solve_master(
    solve: Callable[[Master, WarmStart], Solution], master: Master, start: WarmStart
) -> Solution:
    """Solve from the warm start, and store the solution's point in it for the next solve."""
    with one_pool():
        solution = solve(master, start)
    if solution.has_point:
        start.y = solution.y[: master.program.width]
    return solution


def unfit_measure(problem: cp.Problem, fits: Callable[[Measure], bool], wanted: str) -> str | None:
    """The obstacle if the problem has no measure, or has one that fails the test ``fits``.

    ``wanted`` describes, for the message, the measures that pass.
    """
    atoms = measure_atoms(problem)
    if not atoms:
        return f"it needs {wanted}, and the problem has none"
    unfit = [atom for atom in atoms if not fits(atom.measure)]
    return f"it needs {wanted}, which {describe(unfit[0])} is not" if unfit else None


def integer_part(problem: cp.Problem) -> str | None:
    """The obstacle if the problem has integer variables."""
    if not has_integers(problem):
        return None
    names = [each.name() for each in problem.variables() if each.boolean_idx or each.integer_idx]
    return f"it takes no integer variables, and the problem has {', '.join(names) or 'some'}"


def nonlinear_part(problem: cp.Problem, quadratic: bool = False) -> str | None:
    """The obstacle if the problem, apart from its measures, is not a continuous linear program.

    With ``quadratic``, quadratic terms and second-order cones are allowed too.
    """
    for node in filterfalse(is_linear, nodes(problem)):
        if isinstance(node, PartialProblem):
            fits = nonlinear_part(node.args[0], quadratic) is None
        else:
            fits = quadratic and isinstance(node, _SECOND_ORDER) and not is_rounded_power(node)
        if not fits:
            text = describe_constraint(node) if isinstance(node, cp.Constraint) else describe(node)
            kind = "linear or quadratic" if quadratic else "linear"
            return f"it needs a {kind} problem, and {text} is not {kind}"
    return integer_part(problem)


def is_linear(node: Any) -> bool:
    """Whether this node, by itself, adds only linear rows to a master."""
    if isinstance(node, _ALWAYS_LINEAR):
        return True
    if isinstance(node, cp.Constraint):
        return False
    if isinstance(node, cp.Variable):
        return not (node.attributes["PSD"] or node.attributes["NSD"] or node.is_complex())
    if isinstance(node, Atom):
        return node.is_constant() or node.is_pwl()
    return not isinstance(node, PartialProblem)


def not_piecewise_linear(problem: cp.Problem) -> str | None:
    """The obstacle unless the problem has measures, all piecewise linear in each scenario."""
    wanted = "a measure that is piecewise linear in each scenario, such as cvar or mad"
    return unfit_measure(problem, lambda measure: measure.cost_hints().pieces > 0, wanted)


def beyond_memory(problem: cp.Problem) -> str | None:
    """The obstacle if some scenarios are not in memory, for a method that needs all at once."""
    if all(atom.measure.cost_hints().in_memory for atom in measure_atoms(problem)):
        return None
    return NEEDS_MEMORY
