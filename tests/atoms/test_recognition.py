"""Models with no atom of ours: what is recognised must be the same function, and the rest must be
left alone.
"""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.recognition import with_measures
from tests.reference import assert_certifies, long_only, market, solve_reference

R, P = market(0, 300, 5, weighted=True)
INDEX = market(1, 300, 1)[0][:, 0]
RECOGNISED = {
    "cvar": lambda w, t: cp.cvar(-R @ w, 0.953),
    "against an index": lambda w, t: cp.cvar(INDEX - R @ w + 0.01, 0.9),
    "largest": lambda w, t: cp.sum_largest(-(R @ w) - t, 7) + 7 * t,
    "smallest": lambda w, t: -cp.sum_smallest(w @ R.T, 7),
    "with a threshold": lambda w, t: t + cp.sum(cp.pos(-R @ w - t)) / 15,
    "with probabilities": lambda w, t: t + P @ cp.maximum(0, -2 * (R @ w) / 3 - t) / 0.05,
    "multiplied": lambda w, t: cp.sum(cp.multiply(P, cp.neg(R @ w - 0.001))),
    "mean": lambda w, t: cp.mean(cp.abs(R @ w - R.mean(axis=0) @ w)),
    "minimum": lambda w, t: -cp.minimum(R @ w, 0) @ P,
    "norm": lambda w, t: cp.norm(R[:, :2] @ w[:2] + R[:, 2:] @ w[2:] - INDEX, 1),
    "squared": lambda w, t: cp.square(cp.norm1(R @ w)),
    "max": lambda w, t: cp.max(-R @ w + t) - t,
    "min": lambda w, t: -cp.min(R @ w - INDEX - t) - t,
    "log_sum_exp": lambda w, t: cp.log_sum_exp(-50 * (R @ w) + np.log(P) + t) - t,
}
LEFT_ALONE = {
    "short": lambda w, t: cp.max(-R[:50] @ w),
    "a floor": lambda w, t: cp.sum(cp.maximum(-R @ w, 0.01)),
    "a parameter": lambda w, t: cp.max(cp.Parameter(R.shape, value=R) @ w),
    "parameter weights": lambda w, t: cp.Parameter(300, nonneg=True, value=P) @ cp.pos(R @ w),
    "a variable for each row": lambda w, t: cp.max(R @ w + cp.Variable(300)),
    "not affine": lambda w, t: cp.max(np.abs(R) @ cp.abs(w)),
    "scaled by row": lambda w, t: cp.max(cp.multiply(P, R @ w)),
}


@pytest.mark.parametrize("name", RECOGNISED)
def test_a_recognised_form_is_the_same_function_and_is_solved_as_a_measure(name):
    w, t = cp.Variable(5), cp.Variable()
    problem = cp.Problem(cp.Minimize(RECOGNISED[name](w, t)), [*long_only(w), cp.abs(t) <= 1])
    posed, optimum = with_measures(problem), solve_reference(problem)
    assert len(measure_atoms(posed)) == 1 and not measure_atoms(problem)
    for point in np.random.default_rng(0).normal(size=(5, 6)):
        w.value, t.value = point[:5], point[5] / 100
        assert posed.objective.value == pytest.approx(problem.objective.value, rel=1e-10)
    for method in (
        "auto",
        "interior-point",
        "benders",
        "newton" if name == "log_sum_exp" else "active-set",
    ):
        assert_certifies(cx.solve(problem, method), optimum, reference_error=1e-7)


@pytest.mark.parametrize("name", LEFT_ALONE)
def test_other_forms_are_left_alone(name):
    problem = cp.Problem(cp.Minimize(LEFT_ALONE[name](cp.Variable(5), cp.Variable())))
    assert with_measures(problem) is problem


def test_a_hand_written_limit_is_named_as_it_was_written():
    w = cp.Variable(5, name="w")
    with pytest.raises(cx.InfeasibleError, match="sum_largest"):
        cx.solve(cp.Problem(cp.Maximize(P @ R @ w), [*long_only(w), cp.cvar(-R @ w, 0.9) <= 0.001]))


@pytest.mark.parametrize("as_limit", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", ["cvar", "evar"])
def test_a_measure_of_an_affine_loss_is_solved_in_the_weights(name, weighted, as_limit):
    (returns, p), w, hedge = market(2, 400, 5, weighted), cp.Variable(5), cp.Variable()
    liabilities = np.random.default_rng(0).normal(0, 0.005, 400) + 0.3 * returns[:, 0]
    risk = getattr(cx, f"{name}_of_losses")(liabilities - returns @ w - hedge, 0.9, p)
    # The same loss as that of a portfolio with one unit of the liabilities sold short.
    table = np.column_stack([returns, -liabilities, np.ones(400)])
    reference = getattr(cx, name)(cp.hstack([w, 1, hedge]), cx.Scenarios(table, p), 0.9)

    def problem(risk):
        limits = [*long_only(w), cp.abs(hedge) <= 0.001]
        if as_limit:
            return cp.Problem(cp.Maximize(p @ returns @ w - hedge), [*limits, risk <= 0.025])
        return cp.Problem(cp.Minimize(risk + 0.5 * hedge), limits)

    (atom,) = measure_atoms(with_measures(problem(risk)))
    assert atom.args[0].size == 6
    optimum = solve_reference(problem(reference))  # CVXPY solves the conic form.
    assert_certifies(cx.solve(problem(risk)), optimum)
