"""Running CVXPY's chain of reductions, with a record of what it put in place of each atom."""

from types import SimpleNamespace
from typing import Any, ClassVar

import cvxpy as cp
from cvxpy.atoms.affine.index import special_index
from cvxpy.reductions.cvx_attr2constr import CvxAttr2Constr
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.solver_inverse_data import SolverInverseData
from cvxpy.transforms.partial_optimize import PartialProblem

from cvxport.data.checks import Array

#: The constraints whose rows keep their order, and so can be compared with the user's own entry by
#: entry.
COMPARISONS = (cp.constraints.Equality, cp.constraints.Inequality, cp.Zero, cp.NonNeg)


class RecordingDcp2Cone(Dcp2Cone):
    """CVXPY's reduction from atoms to cones. ``replaced`` and ``copies`` are as in a
    ``Translation``.
    """

    def apply(self, problem: cp.Problem) -> Any:
        self.given = problem
        self.replaced: dict[tuple[int, bool], Any] = {}
        self.copies: list[tuple[Any, Any]] = []
        return super().apply(problem)

    def canonicalize_tree(self, node: Any, in_objective: bool, *caches: Any) -> Any:
        if (id(node), in_objective) in self.replaced:  # CVXPY's own cache passes over some atoms.
            return self.replaced[id(node), in_objective], []
        lowered, constraints = super().canonicalize_tree(node, in_objective, *caches)
        if (
            isinstance(node, cp.Expression)
            and lowered is not node
            and self._has_replacement(node, in_objective)
        ):
            self.replaced[id(node), in_objective] = lowered
        return lowered, constraints

    def canonicalize_expr(self, node: Any, arguments: list[Any], in_objective: bool) -> Any:
        if self._has_rule(node) or (
            isinstance(node, cp.Constraint) and type(node) not in COMPARISONS
        ):
            self.copies += [
                pair for pair in zip(node.args, arguments) if isinstance(pair[0], cp.Expression)
            ]
        # Its rule ignores the arguments that it is given.
        if type(node) is cp.QuadForm and not node.is_constant():
            node = node.copy([arguments[0], node.args[1]])
        lowered, constraints = super().canonicalize_expr(node, arguments, in_objective)
        # Some rules give a scalar the shape (1,).
        if self._has_rule(node) and lowered.shape != node.shape:
            lowered = cp.reshape(lowered, node.shape, order="F")
        # The rule for a single entry forgets the domain.
        if isinstance(node, cp.GeoMean) and not constraints:
            constraints = [lowered >= 0]
        return lowered, constraints

    def _has_rule(self, node: Any) -> bool:
        """Whether CVXPY replaces the node. Indexing has a rule too, but that only writes it as a
        product.
        """
        kind = type(node)
        return kind is PartialProblem or (
            kind in self.cone_canon_methods and kind is not special_index
        )

    def _has_replacement(self, node: Any, in_objective: bool) -> bool:
        """Whether the node has a rule, or a descendant has one that CVXPY's cache of equal subtrees
        skipped.
        """
        if self._has_rule(node):
            return True
        unvisited = [
            each
            for each in node.args
            if (id(each), in_objective) not in self.replaced and each.variables()
        ]
        return any(self._has_replacement(each, in_objective) for each in unvisited)


class _NoSolver(CLARABEL):
    """A CVXPY solver that solves nothing. It asks for Clarabel's format, and allows integers."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS: ClassVar = CLARABEL.SUPPORTED_CONSTRAINTS

    _name = "CVXPORT"

    def name(self) -> str:
        return self._name

    def can_solve(self, *_: Any) -> bool:
        """CVXPY refuses a custom solver with a built-in's name, but after this call ``perspective``
        needs one.
        """
        self._name = cp.CLARABEL
        return True

    def invert(self, pair: tuple[Array, Array | None], inverse_data: Any) -> CvxpySolution:
        answer = SimpleNamespace(
            status="Solved", x=pair[0], z=pair[1], obj_val=0.0, solve_time=0.0, iterations=0
        )
        return super().invert(answer, inverse_data)


class Chain:
    """A problem compiled in Clarabel's format. ``data`` is what ``get_problem_data`` would give."""

    def __init__(self, problem: cp.Problem, ignore_dpp: bool) -> None:
        self._chain = problem._construct_chain(_NoSolver(), ignore_dpp=ignore_dpp, solver_opts={})
        reductions, original = self._chain.reductions, self._chain.get(Dcp2Cone)
        self.record = RecordingDcp2Cone(
            quad_obj=original.quad_obj, solver_context=original.solver_context
        )
        reductions[reductions.index(original)] = self.record
        self.data, self._inverse = self._chain.apply(problem)
        self._inverse[-1] = SolverInverseData(self._inverse[-1], self._chain.solver, {})
        self.offset = float(self._inverse[-1]["offset"])

    def invert(self, answer: Any) -> Any:
        """The solver's answer as a solution of the problem."""
        return self._chain.invert(answer, self._inverse)

    def with_attributes(self, values: dict[int, Any]) -> dict[int, Any]:
        """From values of the program's variables to those of the record's, which may be symmetric
        or nonnegative.

        Unlike ``invert``, this does not move them to where their attributes hold.
        """
        return self._chain.get(CvxAttr2Constr).var_forward(values)
