"""The value of an expression at a point, and its *size*: what the value would be if none of its
terms cancelled.

The size of a @ x − b is |a| @ |x| + |b|. If each entry of x has a relative error of ε, the value
has an error of about ε times the size. So errors are measured against sizes, entry by entry. They
come from the point alone, and not from any method's guess at the units.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Inequality
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from cvxport.atoms.on_off import OnOff
from cvxport.compat.caches import fresh_matrix_forms
from cvxport.compat.spelling import takes_sparse
from cvxport.compat.trees import Huber, own_domain, set_of, value_of_leaf
from cvxport.compat.variables import holding
from cvxport.data.checks import Array
from cvxport.errors import SolverError
from cvxport.measures.atom import MeasureAtom, ScalarAtom
from cvxport.measures.robust.accurate import accurate_optimum
from cvxport.proof.parts import ACTIVE, if_active, measure_size, size_by_rank
from cvxport.proof.tolerances import NEGLIGIBLE

#: Where a rule below shrinks a size because terms cancel, this fraction of the full size stays. It
#: is chosen so that REMNANT · NEGLIGIBLE is rounding error.
REMNANT = 1e-6

_NUMPY = (np.ndarray, np.generic)
#: The usual types of a value, which need no test for being sparse.
_NUMPY_TYPES = {np.ndarray, np.float64}
#: Atoms whose value does not follow from the values of their arguments.
_SPECIAL = (indicator, cp.perspective, SuppFuncAtom, PartialProblem)
#: Atoms that are defined everywhere.
_WITHOUT_DOMAIN = (AffAtom, ScalarAtom)
#: Atoms whose size is the atom applied to the sizes of its arguments.
_APPLIED_TO_SIZES = (AffAtom, cp.abs, cp.norm1, cp.norm_inf, cp.Pnorm)
#: Atoms whose size is at least 1, since log(x + εx) is log(x) + ε.
_LOGARITHMIC = (cp.log, cp.log1p, cp.log_det, cp.log_sum_exp, cp.logistic)
#: Atoms whose size is the sum of their arguments' sizes.
_LIKE_THEIR_ARGUMENTS = (cp.kl_div, cp.rel_entr, cp.entr, cp.real, cp.imag)
#: Atoms of a matrix whose size is that of its largest entry.
_LIKE_THEIR_LARGEST_ENTRY = (cp.lambda_max, cp.sigma_max, cp.normNuc)


class Terms:
    """An evaluator for one point. Call it on an expression to get its value and its size.

    On the way it collects two lists, which the caller must check as well as the problem's
    constraints. ``conditions`` has the constraints that are implicit in expressions, such as x ≥ 0
    in log(x). ``overshoots`` has, for the limits that are built into on/off atoms, the excess over
    each and its size.

    With ``drop_negligible``, each part that is negligible is taken as zero, and adds nothing to the
    size of the rest. A sum whose terms are all zero then has the smallest of their positive sizes.
    With ``strict``, a term of size 0 counts too, so the size of the sum may be 0.
    """

    #: A part is negligible if it is at most this fraction of its size.
    negligible = NEGLIGIBLE
    #: An argument of ``maximum`` or ``minimum`` attains it if it is within this fraction of its size.
    tie = ACTIVE

    def __init__(
        self,
        point: Mapping[int, Any],
        drop_negligible: bool = False,
        strict: bool = False,
    ) -> None:
        self.point = point
        self.drop_negligible = drop_negligible
        self.strict = strict
        self.conditions: list[cp.Constraint] = []
        self.overshoots: list[tuple[Array, Array]] = []
        self._known: dict[int, tuple[Any, Any]] = {}

    def __call__(self, node: Any) -> tuple[Any, Any]:
        if id(node) not in self._known:
            value, size = self._evaluate(node)
            if self.drop_negligible and node.args and not sp.issparse(value):
                value = np.where(np.abs(value) <= self.negligible * size, 0.0, value)
            self._known[id(node)] = value, size
        return self._known[id(node)]

    def _evaluate(self, node: Any) -> tuple[Any, Any]:
        if 0 in node.shape:
            return np.zeros(node.shape), np.zeros(node.shape)
        if isinstance(node, _SPECIAL):
            return self._special(node)
        if not node.args and isinstance(node, cp.Variable):
            return self.point[node.id], np.abs(self.point[node.id])
        if not node.args or not isinstance(node, Atom):
            value = value_of_leaf(node)
            return value, abs(value)

        values, sizes = map(list, zip(*map(self, node.args)))
        if isinstance(node, OnOff):
            return self._on_off(node, values, sizes[0])
        if not isinstance(node, _WITHOUT_DOMAIN):
            values = self._within_domain(node, values, sizes)
            sizes = [dense(size) for size in sizes]
        value = numeric(node, values)
        size = self._size(node, value, values, sizes)
        if not isinstance(value, _NUMPY) and sp.issparse(value):
            return value, abs(size)
        size = np.fmax(np.abs(dense(size)), np.abs(value))
        if np.shape(value) == node.shape:
            return value, size
        return np.reshape(value, node.shape), size.reshape(node.shape)

    def _special(self, node: Any) -> tuple[Any, Any]:
        """For a node whose value does not follow from those of its arguments."""
        if isinstance(node, indicator):
            self.conditions += node.args
            return np.float64(0.0), np.float64(0.0)
        if isinstance(node, cp.perspective):
            return self._perspective(node)
        value = self._inner_optimum(node)
        return value, abs(value)

    def _size(self, node: Any, value: Any, values: list[Any], sizes: list[Any]) -> Any:
        """The size of an atom, from its value and its arguments' values and sizes. It is raised to
        |value| later.
        """
        if isinstance(node, MeasureAtom):
            return measure_size(node.measure, value, values[0], sizes[0]) if sizes[0].any() else 0.0
        if isinstance(node, AddExpression):
            values, sizes = _with_exact_terms_merged(node, values, sizes)
        if isinstance(node, _LIKE_THEIR_ARGUMENTS):
            return sum(sizes)
        if isinstance(node, _APPLIED_TO_SIZES):
            return (
                self._size_without_zeros(node, values, sizes)
                if self.drop_negligible
                else numeric(node, sizes)
            )
        if isinstance(node, cp.maximum | cp.minimum):  # Only the arguments that attain it count.
            active = (
                if_active(dense(each), size, value, self.tie) for each, size in zip(values, sizes)
            )
            return np.max(np.broadcast_arrays(*active), axis=0)
        if isinstance(node, cp.max | cp.min):
            extreme = (np.max if isinstance(node, cp.max) else np.min)(
                dense(values[0]), node.axis, keepdims=True
            )
            return np.max(
                if_active(dense(values[0]), sizes[0], extreme), node.axis, keepdims=node.keepdims
            )
        if isinstance(node, cp.sum_largest | cp.dotsort | cp.cummax):
            return size_by_rank(node, value, list(map(dense, values)), sizes[0])
        if isinstance(node, cp.quad_over_lin | cp.QuadForm | Huber):
            return self._size_of_power(node, value, values, sizes, root=0.5)
        if isinstance(node, cp.Power) and node.p.value > 1:
            return self._size_of_power(node, value, values, sizes, root=1 / float(node.p.value))
        if isinstance(node, _LIKE_THEIR_LARGEST_ENTRY):
            return np.max(sizes[0])
        return 1.0 if isinstance(node, _LOGARITHMIC) else 0.0

    def _size_of_power(
        self, node: Any, value: Any, values: list[Any], sizes: list[Any], root: float
    ) -> Any:
        """For an atom that grows like the power p = 1 / root.

        Let ``full`` be the atom at its argument's size. A relative error of ε in the argument's
        terms moves the value by about ε · value^(1 − 1/p) · full^(1/p), which is far less than ε ·
        full if those terms cancel.
        """
        others = values[1:] if isinstance(node, cp.quad_over_lin) else sizes[1:]
        full = np.abs(numeric(node, [sizes[0], *others]))
        size = np.abs(value) ** (1 - root) * full**root
        size = size + self._beyond_first_order(node, values, full, root)
        return np.where(value == 0, full, size) if self.drop_negligible else size

    def _beyond_first_order(self, node: Any, values: list[Any], full: Any, root: float) -> Any:
        """What is added to a power's size for the error that remains when its value is zero.

        For a square it is REMNANT · full. For a higher power p it is less, so that the p-th root of
        what counts as negligible is no larger than for a square.
        """
        half_power = 0.5 / root
        if half_power <= 1:
            return REMNANT**half_power * full
        return (REMNANT * NEGLIGIBLE) ** half_power / NEGLIGIBLE * full

    def _size_without_zeros(self, node: Any, values: list[Any], sizes: list[Any]) -> Any:
        """The size of the terms that are not zero. If all are zero, a sum has the size of its
        smallest term.

        Then a large penalty that is not being paid does not set the size.
        """
        nonzero_sizes = [
            size if sp.issparse(size) else size * (value != 0) for value, size in zip(values, sizes)
        ]
        of_nonzero = numeric(node, nonzero_sizes)
        of_all = numeric(node, sizes)
        if sp.issparse(of_nonzero):
            return of_all
        if isinstance(node, AddExpression):
            terms = np.array(np.broadcast_arrays(*map(dense, sizes)))
            smallest = np.min(terms, axis=0, where=(terms > 0) | self.strict, initial=np.inf)
            of_all = np.minimum(of_all, smallest)
        return np.where(of_nonzero != 0, of_nonzero, of_all)

    def _within_domain(self, node: Any, values: list[Any], sizes: list[Any]) -> list[Any]:
        """Note the atom's domain in ``conditions``. Move arguments that are negligibly outside it
        onto its edge.
        """
        if isinstance(node, cp.quad_over_lin) and node.args[1].is_constant() and values[1] > 0:
            return values
        for condition in own_domain(node):
            self.conditions.append(condition)
            for place, argument in enumerate(node.args):
                if isinstance(condition, Inequality) and condition.args[1] is argument:
                    edge = condition.args[0].value
                    value = dense(values[place])
                    is_near = value >= edge - NEGLIGIBLE * dense(sizes[place])
                    values[place] = np.where(is_near, np.fmax(value, edge), value)
        return values

    def _on_off(self, node: OnOff, values: list[Any], size: Array) -> tuple[Any, Any]:
        """For a fee or a count. An entry of x counts unless it is zero, or is negligible and its
        booleans z are 0.
        """
        switches = node.switches
        x, z = values
        is_on = np.bincount(switches.entry, z[switches.switch] > 0.5, len(x)) > 0
        x = np.where(~is_on & (np.abs(x) <= NEGLIGIBLE * size), 0.0, x)
        self.overshoots.append((switches.excess(x), np.maximum(np.abs(x), size)))
        value = np.float64(switches.charges @ switches.needed(x))
        return value, value

    def _perspective(self, node: Any) -> tuple[Any, Any]:
        """s · f(x / s), or the recession function at s = 0."""
        s = float(self(node.args[0])[0].item())
        function, s = (node.f, s) if s > 0 else (node.f_recession, 1.0)
        if function is None:
            return np.float64(np.nan), np.float64(0.0)
        inner = Terms(
            {variable.id: self.point[variable.id] / s for variable in function.variables()}
        )
        value, size = inner(function)
        return s * np.reshape(value, node.shape), s * np.reshape(size, node.shape)

    def _inner_optimum(self, node: Any) -> np.float64:
        """These atoms are the optimum of another problem. That is taken on the word of CVXPY's
        solver.
        """
        if isinstance(node, PartialProblem):
            inner = node.args[0]
            objective, constraints = inner.objective, [*inner.constraints]
            constraints += [
                each == self.point[each.id] for each in node.dont_opt_vars if each.id in self.point
            ]
        else:
            direction = np.ravel(dense(self(node.args[0])[0]), order="F")
            member, constraints = set_of(node)
            objective = cp.Maximize(direction @ cp.vec(member, order="F"))
        problem = cp.Problem(objective, constraints)
        with (
            holding(problem.variables(), {}),
            fresh_matrix_forms(problem),
            suppress(cp.SolverError, SolverError),
        ):
            return np.float64(accurate_optimum(problem, "CLARABEL", "an atom's value"))
        return np.float64(np.nan)


def numeric(atom: Any, values: list[Any]) -> Any:
    """The atom's value for these arguments. Sparse ones are made dense, unless the atom is known to
    take them.
    """
    if _NUMPY_TYPES.issuperset(map(type, values)) or not takes_sparse(atom):
        values = list(map(dense, values))
    return atom.numeric(values)


def _with_exact_terms_merged(
    node: Any, values: list[Any], sizes: list[Any]
) -> tuple[list[Any], list[Any]]:
    """The values and sizes of a sum's terms, with those that are exact added up into one.

    Exact terms carry no solver's error, so only their sum has a size. In M − M · z with z = 1, that
    is zero.
    """
    exact = [k for k, each in enumerate(node.args) if is_exact(each)]
    if len(exact) <= 1:
        return values, sizes
    others = [k for k in range(len(values)) if k not in exact]
    total = sum(dense(values[k]) for k in exact)
    full_size = sum(dense(sizes[k]) for k in exact)
    size = np.abs(total) + REMNANT * full_size * (total != 0)
    return [total, *(values[k] for k in others)], [size, *(sizes[k] for k in others)]


def is_exact(node: Any) -> bool:
    """Whether an expression has no solver's error in it: it is affine in nothing but whole numbers."""
    return (
        all(
            each.attributes["boolean"] is True or each.attributes["integer"] is True
            for each in node.variables()
        )
        and node.is_affine()
    )


def dense(value: Any) -> Any:
    if type(value) in _NUMPY_TYPES or not sp.issparse(value):
        return np.asarray(value)
    return value.toarray()
