"""The objective and the constraint violation of a point, from the user's own problem, in NumPy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality

from cvxport.atoms.on_off import OnOff
from cvxport.measures.measure import MeasureAtom

#: Where terms cancel, errors are measured against this share of their size and not against what is left.
OBJECTIVE_FLOOR = 1e-3
CONSTRAINT_FLOOR = 1e-2

_LOGARITHMIC = (cp.log, cp.log1p, cp.log_det, cp.log_sum_exp, cp.logistic)
_NORMS = (cp.abs, cp.norm1, cp.norm_inf, cp.Pnorm, cp.quad_over_lin, cp.QuadForm, cp.huber)
_SIZED_BY_ARGUMENTS = (AffAtom, *_NORMS, cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest)


class Verdict(NamedTuple):
    objective: float
    floor: float  # The least number by which to divide an error in the objective.
    violation: float


def verify(problem: cp.Problem, point: Mapping[int, Any], units: Mapping[int, float]) -> Verdict:
    """Judge a point. Violations are relative, so that the verdict is the same in any units."""
    variables = problem.variables()
    before = [variable.value for variable in variables]
    try:
        for variable in variables:
            variable.save_value(point[variable.id])
        with np.errstate(all="ignore"):
            evaluate = _Evaluator(units)
            objective, size = evaluate(problem.objective.expr)
            violations = [evaluate.violation(constraint) for constraint in problem.constraints]
            violations += [evaluate.outside_domain(variable) for variable in variables]
    finally:
        for variable, value in zip(variables, before):
            variable.save_value(value)
    objective = float(np.real(objective).item())
    violation = float(np.max([*evaluate.hidden, *violations])) if np.isfinite(objective) else np.inf
    return Verdict(objective, OBJECTIVE_FLOOR * float(np.max(size)), np.inf if np.isnan(violation) else violation)


class _Evaluator:
    """Gives each node its value, and its size: what the value would be if nothing in it cancelled."""

    def __init__(self, units: Mapping[int, float]) -> None:
        self.units = units
        self.hidden = [0.0]  # Violations of the bounds that on/off atoms carry with them.
        self.known: dict[int, tuple[Any, Any]] = {}

    def __call__(self, node: Any) -> tuple[Any, Any]:
        if id(node) not in self.known:
            self.known[id(node)] = self._evaluate(node)
        return self.known[id(node)]

    def _evaluate(self, node: Any) -> tuple[Any, Any]:
        if isinstance(node, cp.Variable):
            value = _dense(node.value)
            typical = max(np.abs(value).sum() / max(value.size, 1), self.units.get(node.id, 0.0))
            return value, np.maximum(np.abs(value), typical)
        if not isinstance(node, Atom) or not node.args or 0 in node.shape:
            value = node.value
            return value, abs(value)
        values, sizes = map(list, zip(*map(self, node.args)))
        value = node.numeric(values)
        if isinstance(node, OnOff) and (excess := node.switches.excess(*values)):
            self.hidden.append(excess / np.max(sizes[0]))
        if isinstance(node, MeasureAtom):
            size = node.measure.magnitude(sizes[0])
        elif isinstance(node, _SIZED_BY_ARGUMENTS) or (isinstance(node, cp.Power) and node.is_convex()):
            size = node.numeric(sizes)
        else:
            size = 1.0 if isinstance(node, _LOGARITHMIC) else 0.0
        return value, abs(size) if sp.issparse(value) else np.maximum(abs(_dense(size)), np.abs(value))

    def violation(self, constraint: cp.Constraint) -> float:
        if not constraint.size:
            return 0.0
        values, sizes = zip(*((_dense(value), _dense(size)) for value, size in map(self, constraint.args)))
        if isinstance(constraint, Equality | Inequality):
            left, right = values
            excess = np.abs(left - right) if isinstance(constraint, Equality) else np.maximum(left - right, 0)
            scale = np.maximum(np.maximum(np.abs(left), np.abs(right)), CONSTRAINT_FLOOR * (sizes[0] + sizes[1]))
            return float(np.max(np.where(excess == 0, 0.0, excess / scale)))
        excess = _distance(constraint, values)
        largest = max(max(np.abs(value).max(), CONSTRAINT_FLOOR * size.max()) for value, size in zip(values, sizes))
        return excess / largest if excess else 0.0

    def outside_domain(self, variable: cp.Variable) -> float:
        """The violation of attributes such as ``nonneg=True``."""
        if not variable.num_attributes or not variable.size:
            return 0.0
        value, size = self(variable)
        excess = np.abs(value - _dense(variable.project(value))).max()
        return float(excess / size.max()) if excess else 0.0


def _distance(constraint: cp.Constraint, values: tuple[Any, ...]) -> float:
    """How far the arguments of a cone constraint are from the cone."""
    if isinstance(constraint, cp.ExpCone):  # CVXPY would solve a problem to find out.
        x, y, z = values
        y, inside = np.maximum(y, 1e-300), np.maximum(z, 1e-300)
        reach = np.minimum(np.abs(y * np.exp(x / y) - z), np.abs(x - y * np.log(inside / y)))
        return float(np.max([np.where(y * np.exp(x / y) > z, reach, 0.0), -values[1], -z], initial=0))
    return float(np.max(constraint.residual))


def _dense(value: Any) -> Any:
    return value.toarray() if sp.issparse(value) else np.asarray(value)
