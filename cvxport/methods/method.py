"""What an algorithm must provide."""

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

#: A master's quadratic objective is written as one dense matrix in the user's variables, unless it
#: has few factors.
CONDENSE: Condense = "if it pays"

_LINEAR_CONSTRAINTS = (Equality, Inequality, cp.Zero, cp.NonNeg, cp.NonPos)
_ALWAYS_LINEAR = (*_LINEAR_CONSTRAINTS, FiniteSet, *POLYHEDRAL_ATOMS, cp.Constant)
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
        """Report points and bounds to ``search`` until it is done, or until the method can do no
        more.
        """


class MasterMethod(Method):
    """An algorithm that works on a master, and so can solve any variation of it without compiling
    again.
    """

    condenses: ClassVar[Condense] = CONDENSE

    def _run(self, problem: cp.Problem, search: Search) -> None:
        self._solve(Master(problem, search, condense=self.condenses), WarmStart())

    @abstractmethod
    def _solve(self, master: Master, start: WarmStart) -> Solution:
        """Report to the master's search as ``_run`` does, and return the last subproblem's
        solution.
        """


class WholeMethod(MasterMethod):
    """An algorithm that gives one program, the master with its complete models, to a numerical
    solver.
    """

    @abstractmethod
    def _solve_briefly(self, program: Program, search: Search) -> Solution:
        """Solve that program or a part of it, and judge the bound there. No slower solver is to
        take over.
        """


def obstacle_to(method: Method, problem: cp.Problem) -> str | None:
    return method._obstacle(problem)


def run_method(method: Method, search: Search) -> None:
    with one_pool():
        method._run(search.posed if isinstance(method, MasterMethod) else search.simplified, search)


def solve_master(
    solve: Callable[[Master, WarmStart], Solution], master: Master, start: WarmStart
) -> Solution:
    """Solve from a warm start, and leave in it what was learnt."""
    with one_pool():
        solution = solve(master, start)
    start.y = solution.y[: master.program.width] if solution.has_point else start.y
    return solution


def unfit_measure(problem: cp.Problem, fits: Callable[[Measure], bool], wanted: str) -> str | None:
    """The obstacle for a method that needs at least one measure in the problem, and only ones that
    fit.
    """
    atoms = measure_atoms(problem)
    if not atoms:
        return f"it needs {wanted}, and the problem has none"
    odd = [atom for atom in atoms if not fits(atom.measure)]
    return f"it needs {wanted}, which {describe(odd[0])} is not" if odd else None


def integer_part(problem: cp.Problem) -> str | None:
    if not has_integers(problem):
        return None
    whole = [
        variable.name()
        for variable in problem.variables()
        if variable.boolean_idx or variable.integer_idx
    ]
    return f"it takes no integer variables, and the problem has {', '.join(whole) or 'some'}"


def nonlinear_part(problem: cp.Problem, quadratic: bool = False) -> str | None:
    """The first term besides the measures that is not linear, or not even ``quadratic``, if there
    is one.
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
    """Why a method for the CVaR family does not fit, if it does not."""
    wanted = "a measure that is piecewise linear in each scenario, such as cvar or mad"
    return unfit_measure(problem, lambda measure: measure.cost_hints().pieces > 0, wanted)


def beyond_memory(problem: cp.Problem) -> str | None:
    """Why a method that needs every scenario at once does not fit, if some are not in memory."""
    return (
        None
        if all(atom.measure.cost_hints().in_memory for atom in measure_atoms(problem))
        else NEEDS_MEMORY
    )
