"""Every method against hand-written CVXPY, on random problems of every shape."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import (
    assert_certifies,
    by_hand,
    cvar_by_sorting,
    long_only,
    market,
    solve_reference,
)

SHAPES = {
    "objective": lambda w, risk, mean, cap: (cp.Minimize(risk(0.9)), long_only(w)),
    "floor": lambda w, risk, mean, cap: (
        cp.Minimize(risk(0.9)),
        [*long_only(w), mean @ w >= mean.mean()],
    ),
    "limit": lambda w, risk, mean, cap: (cp.Maximize(mean @ w), [*long_only(w), risk(0.9) <= cap]),
    "utility": lambda w, risk, mean, cap: (
        cp.Maximize(mean @ w - 0.3 * risk(0.9) + 1),
        long_only(w),
    ),
    "several": lambda w, risk, mean, cap: (
        cp.Minimize(risk(0.6) + risk(0.99) / 2),
        [*long_only(w), risk(0.9) <= cap],
    ),
    "shorting": lambda w, risk, mean, cap: (cp.Minimize(risk(0.9)), [cp.sum(w) == 1]),
    "free limit": lambda w, risk, mean, cap: (cp.Maximize(mean @ w), [risk(0.9) <= cap]),
    "gross": lambda w, risk, mean, cap: (
        cp.Minimize(risk(0.9) - mean @ w),
        [cp.sum(w) == 1, cp.norm1(w) <= 1.3],
    ),
    "nested": lambda w, risk, mean, cap: (
        cp.Minimize(cp.maximum(risk(0.9), 2 * risk(0.6))),
        long_only(w),
    ),
    "ridge": lambda w, risk, mean, cap: (
        cp.Minimize(risk(0.9) + 0.02 * cp.sum_squares(w)),
        [cp.sum(w) == 1],
    ),
    "cone": lambda w, risk, mean, cap: (
        cp.Maximize(mean @ w - 0.001 * cp.norm(w)),
        [cp.sum(w) == 1, cp.sum_squares(w) <= 0.6, risk(0.9) <= cap],
    ),
    "entropy": lambda w, risk, mean, cap: (
        cp.Minimize(risk(0.9) - 0.001 * cp.sum(cp.entr(w))),
        long_only(w),
    ),
}
NONLINEAR = {"ridge", "cone", "entropy"}


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=6)
@given(
    seed=st.integers(0, 10**6),
    count=st.integers(100, 400),
    assets=st.integers(2, 6),
    name=st.sampled_from(["cvar", "deviation_cvar", "mad", "lsad"]),
    weighted=st.booleans(),
)
def test_methods_agree_with_hand_written_cvxpy(shape, seed, count, assets, name, weighted):
    returns, p = market(seed, count, assets, weighted)
    scenarios, w = cx.Scenarios(returns, p), cp.Variable(assets)

    def ours(confidence, x=w):
        return getattr(cx, name)(x, scenarios, *[confidence] * name.endswith("cvar"))

    settings = p @ returns, 1.02 * ours(0.9, np.full(assets, 1 / assets)).value
    reference = cp.Problem(
        *SHAPES[shape](w, lambda level: by_hand(name, w, returns, p, level), *settings)
    )
    optimum, problem = solve_reference(reference), cp.Problem(*SHAPES[shape](w, ours, *settings))
    for method in ["auto", "monolithic", "benders", "active-set", cx.ActiveSet(band=2)] + [
        "dual-lp"
    ] * (shape not in NONLINEAR):
        assert_certifies(
            cx.solve(problem, method),
            optimum,
            1 if isinstance(problem.objective, cp.Minimize) else -1,
        )


@pytest.mark.parametrize("solver", ["CLARABEL", "HIGHS", "SCS", "ECOS", "SCIPY"])
@pytest.mark.parametrize("shape", ["floor", "ridge", "cone", "entropy"])
def test_monolithic_with_each_solver(solver, shape):
    if solver not in cp.installed_solvers():
        pytest.skip(f"{solver} is not installed")
    (returns, p), w = market(5, 80, 4), cp.Variable(4)
    settings = p @ returns, 1.02 * cvar_by_sorting(-returns.mean(axis=1), p, 0.9)
    optimum = solve_reference(
        cp.Problem(
            *SHAPES[shape](w, lambda level: by_hand("cvar", w, returns, p, level), *settings)
        )
    )
    problem = cp.Problem(*SHAPES[shape](w, lambda level: cx.cvar(w, returns, level), *settings))
    if shape in {"HIGHS": {"cone", "entropy"}, "SCIPY": NONLINEAR}.get(solver, ()):
        with pytest.raises(cx.UnsupportedProblemError, match=solver):
            cx.solve(problem, cx.Monolithic(solver))
    else:
        assert_certifies(
            cx.solve(problem, cx.Monolithic(solver)), optimum, -1 if shape == "cone" else 1
        )


@pytest.mark.parametrize("method", ["auto", "monolithic", "benders", "active-set", "dual-lp"])
def test_cvar_of_a_convex_loss(method):
    (returns, p), w = market(2, 90, 3, weighted=True), cp.Variable(3)
    losses, threshold = (
        -returns @ w + 2 * cp.pos(-returns @ w - 0.01) + 0.01 * cp.abs(w[0] - 0.2),
        cp.Variable(),
    )
    optimum = solve_reference(
        cp.Problem(cp.Minimize(threshold + 5 * p @ cp.pos(losses - threshold)), long_only(w))
    )
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(cx.cvar_of_losses(losses, 0.8, p)), long_only(w)), method),
        optimum,
    )


@pytest.mark.parametrize("method", ["monolithic", "benders", "active-set", "dual-lp"])
@pytest.mark.parametrize("rows", [1, 3])
def test_simple_recourse_against_its_extensive_form(method, rows):
    random = np.random.default_rng(rows)
    A, b, p = (
        random.normal(1, 1, (120, rows, 4)),
        random.normal(5, 2, (120, rows)),
        random.dirichlet(np.ones(120)),
    )
    short, over, x = (
        random.uniform(2, 4, rows),
        random.uniform(-0.2, 1, rows),
        cp.Variable(4, nonneg=True),
    )
    plus, minus = cp.Variable((120, rows), nonneg=True), cp.Variable((120, rows), nonneg=True)
    balance = [plus[:, i] - minus[:, i] == b[:, i] - A[:, i] @ x for i in range(rows)]
    optimum = solve_reference(
        cp.Problem(cp.Minimize(cp.sum(x) + p @ (plus @ short + minus @ over)), balance)
    )
    problem = cp.Problem(cp.Minimize(cp.sum(x) + cx.recourse_cost(x, A, b, short, over, p)))
    assert_certifies(cx.solve(problem, method), optimum)


@pytest.mark.parametrize("method", ["auto", "monolithic", "benders", "active-set"])
def test_whole_lots_against_enumeration(method):
    (returns, p), lots = market(4, 200, 3), cp.Variable(3, integer=True)
    candidates = [np.array([i, j, 7 - i - j]) for i in range(8) for j in range(8 - i)]
    optimum = min(cvar_by_sorting(-returns @ candidate, p, 0.95) for candidate in candidates)
    result = cx.solve(cp.Problem(cp.Minimize(cx.cvar(lots, returns)), long_only(lots, 7)), method)
    assert_certifies(result, optimum, tolerance=1e-4)


@pytest.mark.parametrize(("risk", "expected"), [(cx.cvar, 0.02253433), (cx.mad, 0.00690613)])
def test_real_returns(sp500, risk, expected):
    w = cx.Weights(sp500.columns)
    comparison = cx.compare(cp.Problem(cp.Minimize(risk(w, sp500)), long_only(w)))
    assert not comparison.errors
    for result in comparison.results.values():
        assert result.value == pytest.approx(expected, rel=1e-6, abs=5e-9)


@pytest.mark.parametrize("method", ["benders", "active-set", cx.ActiveSet(band=150)])
def test_subproblems_do_not_grow_with_the_scenarios(method, monkeypatch):
    from cvxport.methods import relaxation as master
    from cvxport.methods.convex.screening import working_set

    heights, solve_program, solve_band = [], master.solve_program, working_set.solve_from_inside
    monkeypatch.setattr(
        working_set,
        "solve_from_inside",
        lambda limits, band, *rest: (
            heights.append(len(band.rows)) or solve_band(limits, band, *rest)
        ),
    )
    monkeypatch.setattr(
        master,
        "solve_program",
        lambda program, *rest, **named: (
            heights.append(len(program.b)) or solve_program(program, *rest, **named)
        ),
    )
    (returns, _), w = market(0, 60_000, 4), cp.Variable(4)
    assert (
        cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns)), long_only(w)), method).status
        == "optimal"
    )
    assert 0 < max(heights) < 1500
