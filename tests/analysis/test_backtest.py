import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import cvxport as cx
from cvxport.data.history import periods_per_year_of

DAYS = pd.bdate_range("2020-01-01", periods=120)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0.001, 0.02, (120, 4)), DAYS, list("ABCD"))


def equal(history, holdings):
    return np.full(history.shape[1], 1 / history.shape[1])


def long_short(history, holdings):
    """Borrows to buy the best, shorts the worst, leaves the rest untraded, and answers in another
    order.
    """
    weights = holdings.copy()
    weights[history.sum().idxmax()], weights[history.sum().idxmin()] = 1.1, -0.4
    return weights[::-1]


def least_cvar(history, holdings):
    w = cx.Weights(history.columns)
    return cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, history, 0.9)), [cp.sum(w) == 1, w >= 0]))[w]


def stopping_at(day, error):
    def policy(history, holdings):
        if history.index[-1] == DAYS[day - 1]:
            raise error
        return equal(history, holdings)

    return policy


def test_it_equals_a_ledger_of_shares_and_cash():
    rates, interest = (
        {"D": 0.004, "C": 0.003, "B": 0.002, "A": 0.001},
        pd.Series(np.linspace(0, 4e-4, 120), DAYS),
    )
    terms = {
        "cost": rates,
        "fee": 7,
        "wealth": 50_000,
        "holdings": {"B": 0.3},
        "cash_return": interest[::-1],
    }
    result = cx.backtest(long_short, RETURNS, window=20, every=7, **terms)

    prices, cash, ledger = dict(zip("ABCD", [10.0, 25.0, 3.0, 80.0])), 35_000.0, []
    shares = {"A": 0.0, "B": 15_000 / 25, "C": 0.0, "D": 0.0}
    for day in range(20, 120):
        before, traded, paid = cash + sum(shares[name] * prices[name] for name in prices), 0.0, 0.0
        if (day - 20) % 7 == 0:
            past = RETURNS.iloc[day - 20 : day].sum()
            for name, weight in ((past.idxmax(), 1.1), (past.idxmin(), -0.4)):
                bought = weight * before - shares[name] * prices[name]
                shares[name] += bought / prices[name]
                charge = rates[name] * abs(bought) + 7
                cash, traded, paid = cash - bought - charge, traded + abs(bought), paid + charge
        weights = [shares[name] * prices[name] / before for name in prices]
        prices = {name: price * (1 + RETURNS[name].iloc[day]) for name, price in prices.items()}
        cash *= 1 + interest.iloc[day]
        after = cash + sum(shares[name] * prices[name] for name in prices)
        ledger.append([after, after / before - 1, traded / before, paid / before, *weights])

    ours = pd.concat(
        [result.wealth, result.returns, result.turnover, result.costs, result.weights], axis=1
    )
    assert_allclose(ours, ledger, rtol=1e-10, atol=1e-13)
    assert ours.index.equals(DAYS[20:])
    assert result.decisions.equals(DAYS[20::7])


@given(
    st.integers(10, 118),
    st.sampled_from([1, 4, "week", "month"]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_changing_the_future_changes_no_earlier_decision(day, every, growing, seed):
    random, changed = np.random.default_rng(seed), RETURNS.copy()
    changed.iloc[day:] = random.normal(0, 0.03, (120 - day, 4))
    changed.iloc[day + 1 + random.integers(5) :, random.integers(4)] = np.nan
    terms = {"window": 10, "every": every, "growing": growing, "cost": 0.001, "delisted": "sell"}
    first, second = (cx.backtest(long_short, returns, **terms) for returns in (RETURNS, changed))
    assert first.weights[: DAYS[day]].equals(second.weights[: DAYS[day]])
    assert first.returns[: DAYS[day - 1]].equals(second.returns[: DAYS[day - 1]])
    assert first.returns[DAYS[day]] != second.returns[DAYS[day]]


@pytest.mark.parametrize("growing", [False, True])
def test_what_the_policy_sees_and_that_it_can_spoil_nothing(growing):
    seen, returns = [], RETURNS.copy()

    def vandal(history, holdings):
        seen.append(history.copy())
        assert not np.shares_memory(history.to_numpy(), returns.to_numpy())
        weights = long_short(history, holdings)
        history.iloc[:], holdings.iloc[:] = 9.0, 9.0
        del history["A"]
        return weights

    spoilt = cx.backtest(vandal, returns, window=30, every="month", growing=growing, cost=0.01)
    plain = cx.backtest(long_short, RETURNS, window=30, every="month", growing=growing, cost=0.01)
    assert spoilt.returns.equals(plain.returns)
    assert returns.equals(RETURNS)
    assert [f"{day:%m-%d}" for day in spoilt.decisions] == [
        "02-12",
        "03-02",
        "04-01",
        "05-01",
        "06-01",
    ]
    for history, row in zip(seen, DAYS.get_indexer(spoilt.decisions), strict=True):
        assert history.equals(RETURNS.iloc[0 if growing else row - 30 : row])


def test_an_asset_is_offered_once_it_has_a_full_window():
    ragged = RETURNS.set_axis([3, 2, 1, 0], axis=1)
    ragged.iloc[:45, 0] = np.nan
    weights = cx.backtest(equal, ragged, window=20).weights[3]
    assert (weights.iloc[:45] == 0).all()
    assert (weights.iloc[45:] == 0.25).all()
    with pytest.raises(cx.BacktestError, match="names 3, but the assets are 2, 1, 0"):
        cx.backtest(lambda history, holdings: {3: 1.0}, ragged, window=20)


def test_a_holding_whose_returns_stop():
    returns = pd.DataFrame({"A": [0, 0.2, np.nan, np.nan], "B": [0, 0, 0.1, 0.1]}, DAYS[:4])
    terms = {"window": 1, "every": 9, "holdings": [0.5, 0.5], "cost": 0.01}
    with pytest.raises(
        cx.BacktestError, match=r"'A' has no return on 2020-01-03.*delisted="
    ) as caught:
        cx.backtest(equal, returns, **terms)
    assert_allclose(caught.value.partial.wealth, [1.1])
    assert_allclose(
        cx.backtest(equal, returns, delisted="sell", **terms).wealth,
        [1.1, 0.594 + 0.55, 0.594 + 0.605],
    )
    assert_allclose(
        cx.backtest(equal, returns, delisted="write-off", **terms).wealth, [1.1, 0.55, 0.605]
    )
    assert_allclose(
        cx.backtest(lambda history, holdings: {"B": 1}, returns, window=1).wealth, [1, 1.1, 1.21]
    )


def test_a_failed_decision_names_its_date_and_loses_nothing():
    whole, policy = (
        cx.backtest(equal, RETURNS, window=20, every=10),
        stopping_at(50, ZeroDivisionError("oops")),
    )
    with pytest.raises(
        cx.BacktestError, match="fragile: the decision failed on 2020-03-11: ZeroDivisionError"
    ) as caught:
        cx.backtest({"fragile": policy, "equal": equal}, RETURNS, window=20, every=10)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.date == DAYS[50]
    assert error.partial["fragile"].returns.equals(whole.returns[:30])
    assert error.partial["equal"].returns.equals(whole.returns)
    assert "fragile stopped early" in repr(error.partial)

    with pytest.warns(cx.InputWarning, match="1 of 10 decisions failed"):
        held = cx.backtest(policy, RETURNS, window=20, every=10, on_failure="hold")
    assert held.failures.to_dict() == {DAYS[50]: "ZeroDivisionError: oops"}
    assert (held.turnover[DAYS[50]], DAYS[50] in held.decisions) == (0, False)


def test_an_interrupt_keeps_what_was_done_even_if_failures_are_held():
    policies = {"equal": equal, "slow": stopping_at(50, KeyboardInterrupt()), "later": equal}
    with pytest.raises(KeyboardInterrupt) as caught:
        cx.backtest(policies, RETURNS, window=20, on_failure="hold")
    assert caught.value.partial.summary.loc["periods"].to_dict() == {"equal": 100, "slow": 30}


def test_the_wealth_can_run_out():
    with pytest.raises(cx.BacktestError, match=r"wealth ran out in row 2.*lost 109.1%") as caught:
        cx.backtest(lambda history, holdings: [-1.0], [[0.0], [-0.1], [1.091], [0.1]], window=1)
    assert caught.value.partial.summary["growth rate"] == -1


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "no weights"),
        (cp.Variable(4), "no weights"),
        ([0.5, 0.5], "2 entries"),
        (0.25, "must be a vector"),
        ("A", "real numbers"),
        ({"A": np.nan}, "missing or infinite"),
        (pd.Series([0.5, 0.5], ["A", "A"]), "more than once"),
    ],
)
def test_odd_answers_are_failures(answer, message):
    with pytest.raises(cx.BacktestError, match=message) as caught:
        cx.backtest(lambda history, holdings: answer, RETURNS, window=20)
    assert "No row was completed" in repr(caught.value.partial)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"window": 120}, "below the number of rows"),
        ({"returns": RETURNS[::-1]}, "oldest first"),
        ({"returns": RETURNS.iloc[[0, *range(100)]]}, "more than one row on 2020-01-01"),
        ({"returns": RETURNS * 100}, "more than everything"),
        ({"returns": RETURNS.to_numpy(), "every": "month"}, "labelled by dates"),
        ({"every": "fortnight"}, "one of 'day'"),
        ({"fee": 5}, "needs wealth"),
        ({"cost": 10}, "basis points"),
        ({"cost": {"A": 0.01}}, "lacks 'B'"),
        ({"holdings": {"A": 5000}}, "shares of wealth"),
        ({"cash_return": pd.Series(0.0, DAYS[:50])}, "cash_return has missing"),
        ({"policy": lambda history: None}, r"\(history, holdings\)"),
        ({"policy": [equal]}, "a dict by name"),
        ({"executor": 2}, "concurrent.futures"),
    ],
)
def test_bad_terms(changes, message):
    with pytest.raises(cx.InputError, match=message):
        cx.backtest(**{"policy": equal, "returns": RETURNS, "window": 20} | changes)


def test_the_summary_by_hand():
    returns = [[0.0], [-0.1], [-0.1], [0.5]]
    result = cx.backtest(equal, returns, window=1, periods_per_year=6, cash_return=0.04)
    expected = {
        "total return": 0.215,
        "max drawdown": 0.19,
        "growth rate": 1.215**2 - 1,
        "mean return": 0.6,
    }
    expected |= {
        "volatility": np.sqrt(0.72),
        "Sharpe ratio": 0.36 / np.sqrt(0.72),
        "turnover": 2,
        "decisions": 3,
    }
    assert result.summary[list(expected)].to_dict() == pytest.approx(expected)
    assert "6 periods a year, as given" in repr(result)
    undated = cx.backtest(equal, returns, window=1)
    assert undated.summary["mean return"] == pytest.approx(0.1)
    assert "per period" in repr(undated)
    assert (
        "252 periods a year, as the dates imply"
        in cx.backtest(equal, RETURNS, window=100)._repr_html_()
    )


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [
        ("B", 252),
        ("D", 365),
        ("W-FRI", 52),
        ("BME", 12),
        ("QS", 4),
        ("YE", 1),
        ("h", None),
        ("2W", None),
        ("2B", None),
    ],
)
def test_periods_per_year_only_where_the_dates_settle_it(frequency, expected):
    dates = pd.date_range("1990-01-01", periods=40, freq=frequency, tz="America/New_York")
    assert periods_per_year_of(dates) == expected
    assert periods_per_year_of(dates[:4]) is None
    assert periods_per_year_of(dates.delete(range(10, 30))) is None


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_executors_give_the_same_results(kind, independent):
    policies = {"cvar": least_cvar, "other": equal if independent else long_short}
    alone = cx.backtest(policies, RETURNS, window=60, every=20, cost=0.001)
    with kind(2) as pool:
        spread = cx.backtest(
            policies,
            RETURNS,
            window=60,
            every=20,
            cost=0.001,
            executor=pool,
            independent=independent,
        )
    assert_allclose(spread.returns, alone.returns, atol=1e-12)


def test_a_process_pool_says_what_it_cannot_take():
    with ProcessPoolExecutor(1) as pool, pytest.raises(cx.InputError, match="top of a module"):
        cx.backtest(lambda history, holdings: holdings, RETURNS, window=20, executor=pool)


def test_the_bar_and_the_plot(capsys):
    results = cx.backtest(
        {"equal": equal, "_odd $name$": long_short}, RETURNS, window=20, every=10, progress=True
    )
    assert "20/20" in capsys.readouterr().err
    wealth, drawdown = cx.plot_backtest(results).figure.axes
    wealth.figure.canvas.draw()
    assert len(wealth.get_legend().get_texts()) == 2
    assert_allclose(wealth.lines[0].get_ydata(), (1 + results.returns["equal"]).cumprod())
    assert max(drawdown.lines[1].get_ydata()) == results.summary.loc["max drawdown"].iloc[1]


def test_grid_search_tunes_a_policy_as_a_backtest_would_judge_it():
    def tilted(history, holdings, tilt=0.0):
        return 0.25 + tilt * (history.mean() - history.mean().mean())

    grid, splits = {"tilt": [-20.0, 20.0], "window": [10, 40]}, TimeSeriesSplit(3, test_size=20)
    search = GridSearchCV(cx.PolicyEstimator(tilted), grid, cv=splits, error_score="raise").fit(
        RETURNS
    )
    for settings, score in zip(
        search.cv_results_["params"], search.cv_results_["mean_test_score"], strict=True
    ):
        tilt, window = settings["tilt"], settings["window"]
        walked = cx.backtest(
            lambda *seen: tilted(*seen, tilt),  # noqa: B023
            RETURNS[60 - window :],
            window=window,
            every=20,
        )
        folds = walked.returns.to_numpy().reshape(3, 20)
        assert score == pytest.approx(np.mean(folds.mean(axis=1) / folds.std(axis=1, ddof=1)))
    best = search.best_estimator_
    assert clone(best).get_params() == {"policy": tilted, **search.best_params_}
    assert_allclose(best.predict(RETURNS[list("DCBA")]), best.predict(RETURNS))
    with pytest.raises(cx.InputError, match="tlit"):
        best.set_params(tlit=1)


MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
WRITTEN = [
    "%Y/%m/%d",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d/%m/%y",
    "%Y%m%d",
    "%d-%b-%y",
    "%B %d, %Y",
    "%m/%d/%Y %H:%M",
]


@pytest.mark.parametrize(
    "labels",
    [
        *(DAYS.strftime(form) for form in WRITTEN),
        *(MONTHS.strftime(form) for form in ("%m/%d/%Y", "%d/%m/%Y", "%b %Y")),
        *(DAYS.strftime("%Y%m%d").astype(kind) for kind in (int, float)),
        MONTHS.strftime("%Y%m").astype(int),
        pd.Index(np.arange(1900, 2020)),
        pd.period_range("1990Q1", periods=120, freq="Q").astype(str),
        DAYS.tz_localize("America/New_York").astype(str),
        DAYS.to_period("D").astype(object),
        pd.CategoricalIndex(DAYS),
        pd.CategoricalIndex(DAYS.strftime("%m/%d/%Y")),
        pd.MultiIndex.from_product([["close"], DAYS]),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_time_runs_forwards_however_the_dates_are_written(labels):
    returns = RETURNS.set_axis(labels)
    assert_allclose(cx.backtest(equal, returns, window=118).returns, RETURNS[118:].mean(axis=1))
    for use in (
        lambda rows: cx.backtest(equal, rows, window=118),
        lambda rows: cx.decaying_scenarios(rows, 10),
        lambda rows: cx.estimate(rows, covariance="exponential", half_life=10),
        lambda rows: cx.sampling_error(lambda scenarios: None, cx.Scenarios(rows), block=5),
    ):
        with pytest.raises(cx.InputError, match="oldest first"):
            use(returns.iloc[::-1])


@pytest.mark.parametrize(
    "labels", [range(120), range(20071, 20191), [f"path {k}" for k in range(120)]]
)
def test_labels_that_are_no_dates_are_taken_in_their_order(labels):
    result = cx.backtest(equal, RETURNS.set_axis(labels[::-1]), window=118)
    assert_allclose(result.returns, RETURNS[118:].mean(axis=1))


def test_a_holding_that_the_policy_cannot_see_is_not_sold_silently():
    ragged = RETURNS[:14].copy()
    ragged.iloc[:8, 0] = np.nan
    with pytest.warns(cx.InputWarning, match="'A' was closed on 2020-01-15.*full window"):
        result = cx.backtest(
            lambda history, holdings: holdings, ragged, window=10, holdings={"A": 0.5, "B": 0.5}
        )
    assert result.forced_sales.to_dict() == {"A": DAYS[10]}
    assert_allclose(result.turnover, [0.5, 0, 0, 0])
    assert cx.backtest(equal, ragged, window=10, holdings={"B": 0.5}).forced_sales.empty
