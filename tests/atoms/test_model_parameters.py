"""``Moments`` and ``FactorModel`` follow the parameters that they are given, or refuse them."""

import copy
import pickle
from statistics import NormalDist

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx
from tests.reference import assert_certifies, long_only, solve_reference

N, K = 7, 3
BENCHMARK = np.full(N, 1 / N)
QUANTILE = NormalDist().inv_cdf(0.95)
FACTOR_INPUTS = ("loadings", "factor_covariance", "specific_variance", "mean")
#: Which inputs are parameters. Those with "covariance" or only "moments" are for ``Moments``.
CHOICES = [
    *((name,) for name in FACTOR_INPUTS),
    FACTOR_INPUTS,
    ("covariance",),
    ("moments", "mean"),
    ("covariance", "mean"),
]

#: Each atom, and the same by hand from the mean m and a square root R of the covariance.
ATOMS = {
    "variance": (cx.variance, lambda w, m, R: cp.sum_squares(R @ w)),
    "volatility": (cx.volatility, lambda w, m, R: cp.norm(R @ w)),
    "tracking error": (
        lambda w, model: cx.tracking_error(w, BENCHMARK, model),
        lambda w, m, R: cp.norm(np.vstack([R, m]) @ (w - BENCHMARK)),
    ),
    "value at risk": (cx.value_at_risk, lambda w, m, R: QUANTILE * cp.norm(R @ w) - m @ w),
    "cvar": (cx.cvar, lambda w, m, R: NormalDist().pdf(QUANTILE) / 0.05 * cp.norm(R @ w) - m @ w),
    "evar": (cx.evar, lambda w, m, R: np.sqrt(-2 * np.log(0.05)) * cp.norm(R @ w) - m @ w),
    "entropic risk": (
        lambda w, model: cx.entropic_risk(w, model, risk_aversion=4),
        lambda w, m, R: 2 * cp.sum_squares(R @ w) - m @ w,
    ),
}


def draw(seed):
    random = np.random.default_rng(seed)
    factors = random.normal(0, 0.2, (K, K))
    return {
        "loadings": random.normal(0.5, 1, (N, K)),
        "factor_covariance": factors @ factors.T,
        "specific_variance": random.uniform(0.01, 0.1, N),
        "mean": random.normal(0.05, 0.05, N),
    }


def covariance_of(data):
    B = data["loadings"]
    return B @ data["factor_covariance"] @ B.T + np.diag(data["specific_variance"])


def root_of(covariance):
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(eigenvalues.clip(0))).T


class Changing:
    """A model in which the chosen inputs are parameters, which have no values until ``move``."""

    def __init__(self, chosen):
        self.data = draw(0)
        given = self.data | {"covariance": covariance_of(self.data)}
        self.parameters = {k: cp.Parameter(given[k].shape) for k in chosen if k in given}
        given |= self.parameters
        if {"covariance", "moments"} & set(chosen):
            self.model = cx.Moments(given["mean"], given["covariance"])
        else:
            self.model = cx.FactorModel(*(given[name] for name in FACTOR_INPUTS))

    def move(self, seed):
        """Give the parameters new values. Return the mean and a root of the covariance."""
        new = draw(seed)
        new["covariance"] = covariance_of(new)
        for name, parameter in self.parameters.items():
            parameter.value = self.data[name] = new[name]
        covariance = (
            new["covariance"] if "covariance" in self.parameters else covariance_of(self.data)
        )
        return self.data["mean"], root_of(covariance)


def least(objective, w, *limits):
    return cp.Problem(cp.Minimize(objective), [*long_only(w), *limits])


@pytest.mark.parametrize("chosen", CHOICES, ids="+".join)
@pytest.mark.parametrize("atom", ATOMS)
def test_each_solve_equals_the_model_written_by_hand(atom, chosen):
    ours, by_hand = ATOMS[atom]
    changing = Changing(chosen)
    w = cp.Variable(N)
    problem = least(ours(w, changing.model) - cx.expected_return(w, changing.model), w)
    for seed in (1, 2, 1):
        mean, root = changing.move(seed)
        optimum = solve_reference(least(by_hand(w, mean, root) - mean @ w, w), loosest=1e-8)
        assert_certifies(cx.solve(problem), optimum, reference_error=1e-6)
        assert solve_reference(problem, loosest=1e-8, ignore_dpp=True) == pytest.approx(
            optimum, abs=1e-7
        )


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize("chosen", CHOICES, ids="+".join)
def test_a_limit_follows_the_model_in_cvxpys_default_solve(chosen):
    changing = Changing(chosen)
    w = cp.Variable(N)
    limit = cx.variance(w, changing.model) <= 0.1
    problem = least(-cx.expected_return(w, changing.model), w, limit)
    for seed in (1, 2):
        mean, root = changing.move(seed)
        by_hand = least(-mean @ w, w, cp.sum_squares(root @ w) <= 0.1)
        optimum = solve_reference(by_hand, loosest=1e-8)
        assert problem.solve() == pytest.approx(optimum, abs=1e-6)
        assert_certifies(cx.solve(problem), optimum, reference_error=1e-6)


def test_the_rank_and_the_scale_may_change_and_arrays_may_be_edited_in_place():
    covariance = cp.Parameter((2, 2))
    w = cp.Variable(2)
    problem = least(cx.variance(w, cx.Moments([0, 0], covariance)), w, w <= 0.9)
    for variances, optimum in [([1, 4], 0.8), ([0, 4], 0.04), ([1e-10, 4e-10], 8e-11), ([0, 0], 0)]:
        covariance.value = np.diag(np.array(variances, dtype=float))
        assert_certifies(cx.solve(problem), optimum)
    covariance.value[:] = np.eye(2)
    assert_certifies(cx.solve(problem), 0.5)


@pytest.mark.parametrize("attribute", ["PSD", "symmetric", "diag"])
def test_a_parameter_may_have_attributes_or_be_part_of_an_expression(attribute):
    covariance = cp.Parameter((2, 2), value=np.diag([1.0, 4.0]), **{attribute: True})
    stress = cp.Parameter(value=3.0)
    w = cp.Variable(2)
    for given, optimum in [(covariance, 0.8), (stress * np.diag([1.0, 4.0]), 2.4)]:
        problem = least(cx.variance(w, cx.Moments([0, 0], given)), w)
        assert_certifies(cx.solve(problem), optimum)
        assert solve_reference(problem, ignore_dpp=True) == pytest.approx(optimum)


def test_repair_is_applied_to_each_value():
    indefinite = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    model = cx.Moments(np.zeros(3), cp.Parameter((3, 3), value=indefinite), repair=True)
    repaired = cx.Moments(np.zeros(3), indefinite, repair=True).covariance
    assert cx.variance(np.ones(3), model).value == pytest.approx(repaired.sum())
    with pytest.raises(cx.InputError, match="repaired anew"):
        _ = model.covariance


def test_a_parameter_is_in_the_order_of_the_models_assets():
    specific = cp.Parameter(2, value=[1.0, 4.0])
    model = cx.FactorModel(pd.DataFrame({"market": {"A": 0.0, "B": 0.0}}), [[1.0]], specific)
    w = cx.Weights(["B", "A"])
    result = cx.solve(least(cx.variance(w, model), w))
    assert result[w].to_dict() == pytest.approx({"A": 0.8, "B": 0.2})
    specific.value = [1.0, -4.0]
    with pytest.raises(cx.InputError, match="specific_variance is negative for 'B'"):
        cx.solve(least(cx.variance(w, model), w))


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize("solve", [cx.solve, cp.Problem.solve])
@pytest.mark.parametrize(
    "name, place, value, message",
    [
        ("covariance", ([0, 1], [1, 0]), 50.0, "covariance is not positive semidefinite"),
        ("covariance", (0, 1), 50.0, "covariance is not symmetric"),
        ("covariance", (0, 0), np.nan, "covariance has missing or infinite values"),
        ("factor_covariance", (0, 0), -1.0, "factor_covariance has a negative variance"),
        ("specific_variance", 2, -1.0, "specific_variance is negative for 2"),
        ("loadings", (1, 1), np.inf, "loadings has missing or infinite values"),
    ],
)
def test_an_invalid_value_is_refused_and_leaves_no_trace(solve, name, place, value, message):
    changing = Changing([name])
    w = cp.Variable(N)
    problem = least(cx.variance(w, changing.model), w)
    changing.move(1)
    optimum = cx.solve(problem).value
    changing.parameters[name].value[place] = value
    with pytest.raises(cx.InputError, match=message):
        solve(problem)
    changing.move(1)
    assert_certifies(cx.solve(problem), optimum)


@pytest.mark.parametrize("name", [*FACTOR_INPUTS, "covariance"])
def test_a_parameter_that_is_unset_or_nan_is_refused(name):
    changing = Changing([name])
    w = cp.Variable(N)
    problem = least(cx.value_at_risk(w, changing.model), w)
    with pytest.raises(cx.InputError, match=f"{changing.parameters[name].name()} has no value"):
        cx.solve(problem)
    changing.move(1)
    changing.parameters[name].value.flat[0] = np.nan
    with pytest.raises(cx.InputError, match=r"NaN|missing"):
        cx.solve(problem)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: cx.Moments(cp.Parameter(3), np.eye(2)), "mean has 3 entries"),
        (lambda: cx.Moments([0, 0], cp.Parameter((2, 3))), "must be square"),
        (lambda: cx.Moments(cp.Variable(2), np.eye(2)), "with no variable"),
        (lambda: cx.Moments(cp.Parameter(2, complex=True), np.eye(2)), "real"),
        (lambda: cx.FactorModel(cp.Parameter((3, 2)), np.eye(3), np.ones(3)), "must be 2 × 2"),
        (lambda: cx.FactorModel(cp.Parameter((3, 1)), [[-1]], np.ones(3)), "negative variance"),
    ],
)
def test_shapes_and_numbers_are_checked_when_the_model_is_made(make, message):
    with pytest.raises(cx.InputError, match=message):
        make()


def test_the_attributes_are_the_parameters_so_expressions_in_them_follow_too():
    changing = Changing(FACTOR_INPUTS)
    assert all(getattr(changing.model, k) is each for k, each in changing.parameters.items())


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.sample(10),
        lambda model: cx.ModelList([model]),
        lambda model: cx.black_litterman(model, [cx.mean_of(0) == 0.1]),
        lambda model: cx.worst_case_volatility(BENCHMARK, model),
        lambda model: cx.worst_case_return(BENCHMARK, model),
        lambda model: cx.MeanEllipsoid(model.mean, model.covariance),
        lambda model: cx.CovarianceEllipsoid(model.covariance, 0.1),
    ],
)
def test_what_would_copy_the_numbers_refuses_a_parameter(use):
    changing = Changing(["covariance", "mean"])
    changing.move(1)
    with pytest.raises(cx.InputError, match=r"cannot follow a cp\.Parameter"):
        use(changing.model)


def test_a_result_keeps_the_model_that_it_was_solved_with():
    changing = Changing(FACTOR_INPUTS)
    w = cp.Variable(N)
    changing.move(1)
    result = cx.solve(least(cx.variance(w, changing.model), w))
    changing.move(2)
    assert result[cx.variance(w, changing.model)] == pytest.approx(result.value)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_of_the_problem_follows_its_own_parameters(duplicate):
    covariance = cp.Parameter((2, 2), value=np.eye(2))
    w = cp.Variable(2)
    problem = least(cx.variance(w, cx.Moments([0, 0], covariance)), w)
    other = duplicate(problem)
    other.parameters()[0].value = np.diag([1.0, 4.0])
    assert_certifies(cx.solve(other), 0.8)
    assert_certifies(cx.solve(problem), 0.5)


def test_a_mean_has_a_sensitivity_and_a_covariance_is_given_no_false_one():
    w = cp.Variable(N)
    for name in ("mean", "loadings"):
        changing = Changing([name])
        changing.move(1)
        model = changing.model
        utility = cx.variance(w, model) - cx.expected_return(w, model)
        slopes = cx.sensitivities(least(utility, w, model.loadings.T @ w <= 2))
        if name == "mean":
            assert slopes[model.mean] == pytest.approx(-w.value, abs=1e-6)
        else:
            with pytest.raises(cx.UnsupportedProblemError, match="DPP"):
                slopes[model.loadings]


def _at_most_three(w, model):
    return cx.solve(least(cx.variance(w, model), w, cx.cardinality(w, (0, 1)) <= 3))[w]


TOOLS = {
    "frontier": lambda w, model: cx.frontier(
        cx.expected_return(w, model), cx.volatility(w, model), long_only(w), 4
    )[w],
    "ratio": lambda w, model: cx.best_ratio(
        cx.expected_return(w, model), cx.volatility(w, model), long_only(w)
    )[w],
    "risk budget": lambda w, model: cx.risk_budget(lambda x: cx.variance(x, model), N),
    "contributions": lambda w, model: cx.risk_contributions(
        lambda x: cx.volatility(x, model), BENCHMARK
    ),
    "cardinality": _at_most_three,
    "whole shares": lambda w, model: (
        cx.whole_shares(BENCHMARK, np.linspace(10, 70, N), 1000, model=model).shares
    ),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_the_tools_use_the_present_values(tool):
    changing = Changing(FACTOR_INPUTS)
    w = cp.Variable(N)
    for seed in (1, 2):
        changing.move(seed)
        expected = TOOLS[tool](w, cx.FactorModel(**changing.data))
        assert np.allclose(TOOLS[tool](w, changing.model), expected, atol=1e-4)


@pytest.mark.parametrize("method", ["dense-qp", "interior-point", "monolithic"])
def test_a_named_method_takes_the_model(method):
    changing = Changing(FACTOR_INPUTS)
    w = cp.Variable(N)
    _, root = changing.move(1)
    optimum = solve_reference(least(cp.sum_squares(root @ w), w))
    assert_certifies(cx.solve(least(cx.variance(w, changing.model), w), method), optimum)


def test_an_infeasible_limit_is_explained_in_the_users_words():
    covariance = cp.Parameter((2, 2), value=0.04 * np.eye(2))
    w = cp.Variable(2, name="w")
    problem = least(0, w, cx.volatility(w, cx.Moments([0, 0], covariance)) <= 0.1)
    with pytest.raises(cx.InfeasibleError, match=r"(?s)volatility\(w\) <= 0.1.*0.1414"):
        cx.solve(problem)


def test_contributions_name_a_parameter_that_has_no_value():
    model = cx.Moments([0.01, 0.02], cp.Parameter((2, 2), name="sigma"))
    with pytest.raises(cx.InputError, match="sigma has no value"):
        cx.risk_contributions(lambda w: cx.volatility(w, model), [0.5, 0.5])
