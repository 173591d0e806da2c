"""Each flag gives the answer of the same problem written by hand."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx
from tests.reference import solve_reference

GROUPS = "Ticker,Sector,Country\nA,Tech,US\nB,Tech,UK\nC,Banks,US\nD,Banks,UK\nE,Oil,US\nF,,UK\nZ,Oil,US\n"


@pytest.fixture
def best(run, prices):
    def best(*flags, command="optimize"):
        outcome = run(command, prices, "--json", *flags)
        assert not outcome.code, outcome.err
        return json.loads(outcome.out)

    return best


@pytest.fixture
def groups(tmp_path):
    def groups(limits, members=GROUPS):
        (tmp_path / "groups.csv").write_text(members)
        (tmp_path / "limits.csv").write_text(limits)
        return "--groups", tmp_path / "groups.csv", "--group-limits", tmp_path / "limits.csv"

    return groups


def most(objective, *constraints):
    return (
        solve_reference(cp.Problem(cp.Maximize(1e3 * objective), list(constraints)), loosest=1e-9)
        / 1e3
    )


def deviation(table, w):
    return cp.norm((table - table.mean(axis=0)) @ w) / np.sqrt(len(table))


@pytest.mark.parametrize(
    ("flags", "limits"),
    [
        ("", lambda w: [cp.sum(w) == 1, w >= 0]),
        ("--max-short 0.3", lambda w: [cp.sum(w) == 1, cp.sum(cp.neg(w)) <= 0.3]),
        (
            "--max-leverage 1.4 --max-weight 0.5",
            lambda w: [cp.sum(w) == 1, cp.norm1(w) <= 1.4, w <= 0.5],
        ),
        ("--min-weight -0.1", lambda w: [cp.sum(w) == 1, w >= -0.1]),
        ("--min-weight 0.1 --budget 1.5", lambda w: [cp.sum(w) == 1.5, w >= 0.1]),
        ("--budget 0 --max-leverage 2", lambda w: [cp.sum(w) == 0, cp.norm1(w) <= 2]),
    ],
)
def test_utility_with_shorts_and_leverage(best, returns, flags, limits):
    answer = best(
        "--objective", "utility", "--risk", "variance", "--risk-aversion", 0.5, *flags.split()
    )
    table, w = returns.to_numpy(), cp.Variable(6)
    expected = most(
        table.mean(axis=0) @ w - 0.5 * cp.quad_form(w, np.cov(table.T, ddof=0)), *limits(w)
    )
    assert answer["status"] == "optimal" and answer["value"] == pytest.approx(expected, rel=1e-5)
    assert answer["value"] == pytest.approx(answer["return"] - 0.5 * answer["risk"])


def test_the_best_ratio_is_the_tangency_portfolio(best, returns):
    answer = best(
        "--objective",
        "best-ratio",
        "--risk",
        "volatility",
        "--riskless-rate",
        5e-4,
        "--max-short",
        5,
    )
    excess = returns.mean() - 5e-4
    assert answer["value"] == pytest.approx(
        np.sqrt(excess @ np.linalg.solve(returns.cov(ddof=0), excess)), rel=1e-5
    )


def test_growth_and_exponential_utility(best, returns):
    table, w = returns.to_numpy(), cp.Variable(6, nonneg=True)
    growth = most(cp.mean(cp.log(1 + table @ w)), cp.sum(w) == 8)
    assert best("--objective", "growth", "--budget", 8)["value"] == pytest.approx(growth, rel=1e-5)
    sure = most((np.log(400) - cp.log_sum_exp(-10 * table @ w)) / 10, cp.sum(w) == 1)
    assert best("--objective", "exponential-utility", "--risk-aversion", 10)[
        "value"
    ] == pytest.approx(sure, rel=1e-4)


def test_parity(best, returns):
    answer = best("--objective", "parity", "--risk", "volatility")
    w = pd.Series(answer["weights"])
    assert (w * (returns.cov() @ w) / (w @ returns.cov() @ w)).tolist() == pytest.approx(
        [1 / 6] * 6, rel=1e-3
    )
    assert list(answer["shares"].values()) == pytest.approx([1 / 6] * 6, rel=1e-3)
    assert w.max() > 0.21
    capped = best("--objective", "parity", "--risk", "volatility", "--max-weight", 0.2)
    assert max(capped["weights"].values()) == pytest.approx(0.2)


def test_costs_are_paid_once(best, returns, tmp_path):
    (tmp_path / "held.csv").write_text("asset,amount\nA,1000\n")
    flags = "--holdings", tmp_path / "held.csv", "--cost", 2e-4, "--risk", "volatility"
    answer, table, w = (
        best("--objective", "utility", "--risk-aversion", 0.2, *flags),
        returns.to_numpy(),
        cp.Variable(6),
    )
    utility = table.mean(axis=0) @ w - 0.2 * deviation(table, w) - 2e-4 * cp.norm1(w - np.eye(6)[0])
    assert answer["value"] == pytest.approx(most(utility, cp.sum(w) == 1, w >= 0), rel=1e-4)


def test_few_assets_may_be_short(best, returns):
    flags = "--objective", "utility", "--risk-aversion", 1e-3, "--max-short", 0.3, "--max-assets", 2
    weights, mean = best(*flags)["weights"], returns.mean()
    assert (weights[mean.idxmax()], weights[mean.idxmin()]) == pytest.approx((1.3, -0.3))


def test_group_limits(best, returns, groups):
    answer = best("--risk", "volatility", *groups("Group;Min;Max\nTech;;30%\nOil;0,2;\nUS;;0,45\n"))
    w = cp.Variable(6, nonneg=True)
    limits = w[0] + w[1] <= 0.3, w[4] >= 0.2, w[0] + w[2] + w[4] <= 0.45
    assert answer["value"] == pytest.approx(
        -most(-deviation(returns.to_numpy(), w), cp.sum(w) == 1, *limits), rel=1e-5
    )


@pytest.mark.parametrize(
    ("limits", "members", "message"),
    [
        ("group,upper\nTec,0.3\n", GROUPS, "names 'Tec', but the assets' groups are 'Tech'"),
        ("group,upper\nTech,30\n", GROUPS, "you probably meant 30%"),
        ("group,upper\nTech,much\n", GROUPS, "'much' in line 2"),
        ("Tech,0.3\n", GROUPS, "must be a header"),
        ("group,upper\nTech,0.3\nTech,0.4\n", GROUPS, "more than once"),
        ("group,upper\nTech,0.3\n", "A,Tech\nB,Tech\n", "no line for 'C', 'D'"),
        ("group,upper\nUS,0.3\n", GROUPS.replace("F,,", "F,US,"), "in two columns"),
        ("group,lower\nTech,0.7\nOil,0.7\n", GROUPS, "lower limit of Oil"),
    ],
)
def test_faults_in_the_files_of_groups(run, prices, groups, limits, members, message):
    assert message in run("optimize", prices, *groups(limits, members)).err


def test_an_index_is_tracked_and_not_held(best, returns):
    answer, table, w = (
        best("--risk", "tracking-error", "--benchmark", "C"),
        returns.to_numpy(),
        cp.Variable(5),
    )
    error = cp.norm(np.delete(table, 2, axis=1) @ w - table[:, 2]) / 20
    assert answer["weights"]["C"] == 0
    assert answer["value"] == pytest.approx(-most(-error, cp.sum(w) == 1, w >= 0), rel=1e-5)


def test_risk_against_a_benchmark_in_a_file(best, returns, tmp_path):
    (tmp_path / "index.csv").write_text("asset,weight\nF,0.25\nA,0.75\n")
    measures = best("--benchmark", tmp_path / "index.csv", command="risk")["measures"]
    active = returns.mean(axis=1) - 0.75 * returns["A"] - 0.25 * returns["F"]
    assert measures["tracking-error"] == pytest.approx(np.sqrt(np.mean(active**2)))
    assert measures["mean-return"] == pytest.approx(active.mean())


def test_a_neutral_book_gives_a_benchmark_no_size(run, prices, tmp_path):
    (tmp_path / "pair.csv").write_text("asset,amount\nA,500\nB,-500\n")
    assert (
        "adds up to nothing"
        in run("risk", prices, "--weights", tmp_path / "pair.csv", "--benchmark", "C").err
    )


def test_the_information_ratio(best, returns):
    answer = best("--objective", "best-ratio", "--risk", "volatility", "--benchmark", "equal")
    # Near equal weights, every trade that sums to zero is allowed.
    basis = np.eye(6)[:, 1:] - np.eye(6)[:, :1]
    mean, covariance = returns.mean() @ basis, basis.T @ returns.cov(ddof=0).to_numpy() @ basis
    assert answer["value"] == pytest.approx(
        np.sqrt(mean @ np.linalg.solve(covariance, mean)), rel=1e-5
    )


def test_the_settings_of_measures(best, returns):
    flags = (
        "--kappa",
        0.5,
        "--order",
        3,
        "--radius",
        0.001,
        "--regimes",
        2,
        "--spectrum",
        "0,0,0,1",
        "--confidence",
        0.75,
    )
    measures, w, gains = (
        best(*flags, command="risk")["measures"],
        np.full(6, 1 / 6),
        returns.mean(axis=1),
    )
    assert measures["spectral"] == pytest.approx(-np.sort(gains)[:100].mean())
    assert measures["central-moment"] == pytest.approx(np.mean(np.abs(gains - gains.mean()) ** 3))
    assert measures["wasserstein-cvar"] == pytest.approx(measures["cvar"] + 0.001 / 0.25 / 6)
    assert measures["rlvar"] == pytest.approx(cx.rlvar(w, returns, 0.75, 0.5).value)
    halves = [returns[:200], returns[200:]]
    assert measures["worst-case-cvar"] == pytest.approx(cx.worst_case_cvar(w, halves, 0.75).value)
    # 400 / 3 is not whole.
    thirds = best("--spectrum", "0,0,1", "--confidence", 2 / 3, command="risk")["measures"]
    assert thirds["spectral"] == pytest.approx(thirds["cvar"])


def test_a_backtest_takes_them_too(best, returns, groups):
    flags = "--objective", "growth", "--max-short", 0.2, "--window", 300, "--every", 50
    policies = best(*flags, *groups("group,upper\nUK,0.5\n"), command="backtest")["policies"]
    for weights in map(pd.Series, policies["growth"]["weights"].values()):
        assert weights[["B", "D", "F"]].sum() <= 0.5 + 1e-6 and weights.clip(
            upper=0
        ).sum() == pytest.approx(-0.2)
    policies = best("--benchmark", "C", "--window", 300, "--every", 50, command="backtest")[
        "policies"
    ]
    assert list(policies["benchmark"]["returns"].values()) == pytest.approx(
        returns["C"][300:].tolist()
    )
    assert all(
        weights["C"] == 0
        for name in ("cvar", "equal")
        for weights in policies[name]["weights"].values()
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--objective sharpe", "--objective must be one of"),
        ("--objective utility", "needs --risk-aversion"),
        ("--objective utility --risk-aversion -1", "--risk-aversion must be positive"),
        ("--risk-aversion 3", "does not go with --risk-aversion"),
        ("--objective parity --max-short 0.3", "does not go with short positions"),
        ("--risk wasserstein-cvar", "needs --radius"),
        ("--risk tracking-error", "needs --benchmark"),
        ("--risk spectral --spectrum 3,2,1", "--spectrum must not fall"),
        ("--risk spectral --spectrum steep", "--spectrum must be numbers"),
        ("--kappa 0.5", "--kappa is for --risk rlvar"),
        ("--risk rlvar --kappa 2", "--kappa must be strictly between"),
        ("--budget 0", "needs short positions"),
        ("--max-leverage 0.5", "--max-leverage must be at least 1"),
        ("--benchmark SPY", "is no file, and none of the assets"),
        ("--groups sectors.csv", "give both"),
    ],
)
def test_flags_that_do_not_fit(run, prices, flags, message):
    outcome = run("optimize", prices, *flags.split())
    assert outcome.code == 1 and message in outcome.err
