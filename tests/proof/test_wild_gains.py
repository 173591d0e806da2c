"""A wild gain, such as a code for a missing value, is outside every tail. It must change no value
and no claim.
"""

from functools import cache, partial
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxport as cx
from cvxport.proof.points import verify
from cvxport.proof.terms import Terms
from tests.reference import (
    assert_certifies,
    cvar_by_sorting,
    evar_by_search,
    long_only,
    market,
    solve_reference,
)

pytestmark = pytest.mark.filterwarnings("ignore::cvxport.InputWarning")

RETURNS, CHANCES = market(1, 200, 5)
MEANS, CALMEST = CHANCES @ RETURNS, RETURNS.std(axis=0).argmin()
ROWS = {"one": [100], "most": range(130)}
RISKS = {
    "cvar": cx.cvar,
    "worst loss": cx.worst_loss,
    "partial moment": partial(cx.lower_partial_moment, order=1, target=0.0),
    "deepest drawdown": cx.max_summed_drawdown,
    "ulcer": cx.summed_ulcer_index,
    "of losses": lambda w, returns: cx.cvar_of_losses(-returns @ w),
    "cp.cvar": lambda w, returns: cp.cvar(-returns @ w, 0.95),
    "dotsort": lambda w, returns: cp.dotsort(-returns @ w, np.linspace(0.01, 0.1, 8)),
}


def with_gain(gain, rows="one"):
    returns = RETURNS.copy()
    returns[ROWS[rows], CALMEST] = gain
    return returns


@cache
def by_plain_cvxpy(name, rows):
    """The least risk, a limit a little above it, and the most reward within that. A gain of 30 is
    out of the tail.
    """
    risk = RISKS[name](w := cp.Variable(5), with_gain(30.0, rows))
    least = solve_reference(cp.Problem(cp.Minimize(risk), long_only(w)))
    assert w.value[CALMEST] > 0.01
    w.value = None  # With a value CVXPY fails to compile its own cvar.
    limit = least + 0.03 * abs(least)
    return (
        least,
        limit,
        solve_reference(cp.Problem(cp.Maximize(MEANS @ w), [*long_only(w), risk <= limit])),
    )


@pytest.mark.parametrize(
    ("gain", "rows"), [(1e10, "one"), (1e15, "one"), (1e30, "one"), (1e15, "most")]
)
@pytest.mark.parametrize("name", RISKS)
def test_the_optimum_and_a_limit_are_as_without_it(name, gain, rows):
    least, limit, most = by_plain_cvxpy(name, rows)
    risk = RISKS[name](w := cp.Variable(5), with_gain(gain, rows))
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(risk), long_only(w))), least, reference_error=1e-7
    )
    result = cx.solve(cp.Problem(cp.Maximize(MEANS @ w), [*long_only(w), risk <= limit]))
    assert result.value == pytest.approx(most, rel=2e-6)
    assert RISKS[name](w, with_gain(30.0, rows)).value <= limit + 1e-6 * abs(limit)


def test_in_cash_it_changes_nothing_either():
    returns, w = np.column_stack([RETURNS, np.zeros(200)]), cp.Variable(6)
    constraints, returns[100, 5] = [*long_only(w), w <= 0.5], 30.0
    least = solve_reference(cp.Problem(cp.Minimize(cp.cvar(-returns @ w, 0.95)), constraints))
    returns = np.where(returns == 30.0, 1e20, returns)
    assert_certifies(cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns)), constraints)), least)


@pytest.mark.parametrize("rows", [slice(None, None, 5), slice(2400), slice(2560)])
@pytest.mark.parametrize("is_cash", [False, True])
@pytest.mark.parametrize("name", ["worst loss", "two sets", "cummax"])
def test_no_pattern_of_them_lets_a_broken_limit_pass(name, is_cash, rows):
    returns, w = np.vstack([market(3, 2560, 4)[0], [-0.2, -0.01, -0.2, -0.2]]), cp.Variable(4)
    returns[:-1, 1] *= not is_cash
    returns[rows, 1], x = 1e12, np.full(4, 0.25)
    risk = {
        "worst loss": cx.worst_loss(w, returns),
        "two sets": cx.worst_case_cvar(w, [returns[:50], returns[50:]], 0.9999),
        "cummax": cp.cummax(-returns @ w)[-1],
    }[name]
    problem = cp.Problem(cp.Minimize(risk), [risk <= 0.9999 * np.max(-returns @ x)])
    verdict = verify(problem, {w.id: x})
    assert verdict.violation > 1e-5
    assert not verdict.zero_scale


@pytest.mark.parametrize("seed", range(4))
def test_rare_large_returns_that_cancel_still_lend_their_size(seed):
    random, w = np.random.default_rng(seed), cp.Variable(6)
    returns = np.where(random.random((200, 6)) < 0.1, -1.0, 1e-9) * random.random((200, 6))
    returns[:, 2] = -returns[:, 0] - 2 * returns[:, 1]
    result = cx.solve(
        cp.Problem(cp.Minimize(cx.lower_partial_moment(w, returns, 1, 0.0)), long_only(w))
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(0, abs=1e-10)


def test_rounding_residue_does_not_pass_for_the_size_of_stale_returns():
    random = np.random.default_rng(0)
    returns = np.where(random.random((200, 5)) < 0.2, RETURNS, 0.0)
    risks = [
        cx.cvar(cp.Variable(5), returns + each * random.normal(size=(200, 5)))
        for each in (0.0, 1e-16)
    ]
    assert risks[1].measure.magnitude(np.ones(5)) == pytest.approx(
        risks[0].measure.magnitude(np.ones(5))
    )


def test_a_wild_gain_beyond_memory():
    dask_array, w = pytest.importorskip("dask.array"), cp.Variable(5)
    returns = cx.Scenarios(dask_array.from_array(with_gain(1e15), chunks=(70, 5)))
    losses, terms = cx.cvar(w, returns).measure.losses.worst_terms(x := np.full(5, 0.2), x)
    np.testing.assert_allclose(
        [losses, terms], [-with_gain(1e15) @ x, np.abs(with_gain(1e15)) @ x], atol=1e-15
    )


@pytest.mark.parametrize("gain", [1e15, 1e30, 1e100])
def test_values_keep_their_digits(gain):
    x, drawdowns = np.full(5, 0.2), [0.0]
    for loss in (losses := -with_gain(gain) @ x):
        drawdowns.append(max(drawdowns[-1] + loss, 0.0))
    assert cx.average_summed_drawdown(x, with_gain(gain)).value == pytest.approx(
        np.mean(drawdowns[1:]), rel=1e-12
    )
    assert cx.cvar(x, with_gain(gain)).value == pytest.approx(
        cvar_by_sorting(losses, CHANCES, 0.95), rel=1e-12
    )
    evar = evar_by_search(-with_gain(30.0) @ x, CHANCES, 0.95)
    assert cx.evar(x, with_gain(gain)).value == pytest.approx(evar, rel=1e-8)
    assert cx.rlvar(x, with_gain(gain)).value == pytest.approx(
        cx.rlvar(x, with_gain(1e4)).value, rel=1e-8
    )


@pytest.mark.parametrize(
    ("atom", "size"),
    [
        (lambda x: cp.sum_largest(x, 1), 2.0),
        (lambda x: cp.sum_largest(x, 3), 2.0),
        (lambda x: cp.sum_largest(x, 3.5), 7.0),
        (lambda x: cp.sum_largest(x, 1, axis=0), [1.0, 2.0]),
        (lambda x: cp.sum_largest(x, 1, axis=1, keepdims=True), [[1.0], [2.0], [7.0]]),
        (lambda x: cp.cummax(x), [[1.0, 1e9], [1.0, 2.0], [1.0, 2.0]]),
        (lambda x: cp.cummax(x, axis=1), [[1.0, 1.0], [2.0, 2.0], [7.0, 7.0]]),
        (lambda x: cp.dotsort(x, np.array([1.0, 10.0])), 21.0),
        (lambda x: cp.dotsort(x, np.array([-1.0, 10.0])), 1e9 + 20),
    ],
)
def test_only_entries_whose_rank_has_weight_lend_their_size(atom, size):
    x = cp.Variable((3, 2))
    point = {x.id: np.array([[1.0, -1e9], [-2.0, 2.0], [-7.0, -1e8]])}
    value, found = Terms(point)(atom(x))
    np.testing.assert_allclose(found, np.maximum(size, np.abs(value)))


def test_losses_whose_squares_overflow_are_no_crash():
    w = cp.Variable(5)
    with np.errstate(all="ignore"):
        value = Terms({w.id: np.full(5, 1e200)})(cx.evar(w, RETURNS))[0]
    assert not value < 1e200 * evar_by_search(-RETURNS.sum(axis=1), CHANCES, 0.95) * (1 - 1e-8)


def drawdown_spellings(returns, w):
    summed, peaks, gains = cp.cumsum(returns @ w), cp.Variable(200), cp.Variable(200)
    path, sparse = returns.cumsum(axis=0) @ w, cp.cumsum(sp.csr_array(returns) @ w)
    return {
        "cummax": (cp.max(cp.cummax(summed) - summed), []),
        "summed beforehand": (cp.max(cp.cummax(path) - path), []),
        "peaks": (
            cp.max(peaks - w @ returns.cumsum(axis=0).T),
            [peaks >= path, cp.diff(peaks) >= 0],
        ),
        "helper in an inequality": (
            cp.max(cp.cummax(cp.cumsum(gains)) - cp.cumsum(gains)),
            [gains <= returns @ w],
        ),
        "sparse": (cp.max(cp.cummax(sparse) - sparse), []),
        "helper": (cp.max(cp.cummax(cp.cumsum(gains)) - cp.cumsum(gains)), [gains == returns @ w]),
    }


@pytest.mark.parametrize(
    "spelling",
    ["cummax", "summed beforehand", "peaks", "helper", "helper in an inequality", "sparse"],
)
def test_a_drawdown_written_by_hand_is_right_or_names_the_cell(spelling):
    def problem(gain):
        risk, definitions = drawdown_spellings(with_gain(gain), w := cp.Variable(5))[spelling]
        return cp.Problem(cp.Minimize(risk), [*long_only(w), *definitions])

    assert_certifies(cx.solve(problem(1e4)), solve_reference(problem(30.0)), reference_error=1e-7)
    for gain in (1e10, 1e15, 1e30):
        with pytest.raises(cx.InputError, match=f"in row 100, column {CALMEST}"):
            cx.solve(problem(gain))


def max_drawdown(gains):
    drawdown = worst = 0.0
    for gain in gains:
        drawdown = max(0.0, drawdown - gain)
        worst = max(worst, drawdown)
    return worst


def drawdown_of(spelling, returns, income, w):
    days = len(returns)
    gains, peaks, total = returns @ w + income, cp.Variable(days), cp.Variable(days)
    rising = [peaks[0] >= 0, peaks[1:] >= peaks[:-1]]
    if spelling == "cumsum":
        return cp.max(cp.maximum(cp.cummax(cp.cumsum(gains)), 0) - cp.cumsum(gains)), []
    if spelling == "recursion":
        return cp.max(peaks - total), [
            *rising,
            peaks >= total,
            total[0] == gains[0],
            cp.diff(total) == gains[1:],
        ]
    worst, path = (
        cp.Variable(),
        [row @ w + each for row, each in zip(returns.cumsum(axis=0), income.cumsum())],
    )
    rows = [
        row
        for day in range(days)
        for row in (peaks[day] >= path[day], peaks[day] - path[day] <= worst)
    ]
    return worst, [*rising, *rows]


@pytest.mark.parametrize(
    ("spelling", "seed"),
    [*product(["cumsum", "recursion", "loop"], range(10)), *product(["recursion"], range(10, 15))],
)
def test_wild_numbers_anywhere_in_a_drawdown_give_no_false_claim(spelling, seed):
    random, w = np.random.default_rng(seed), cp.Variable(4)
    ordinary, units = random.normal(-0.001, 0.02, (30, 4)), random.choice([1, 100, 1e6])
    limits = [cp.sum(w) == 1, w >= random.choice([0, 0.05])]

    def data(code):
        returns, income = ordinary.copy(), np.zeros(30)
        if seed >= 10:
            returns[5] = code
        elif seed % 3 == 0:
            income[5] = code
        else:
            returns[[seed, 25][: seed % 3], [1, 2][: seed % 3]] = code
        return returns, income

    # Any gain that ends the drawdown is as good as any other, so a tame code gives the same
    # optimum.
    lost, (returns, income) = cp.Variable(31, nonneg=True), data(1e4)
    rows = [lost[1:] >= lost[:-1] - returns @ w - income]
    least = solve_reference(cp.Problem(cp.Minimize(cp.max(lost)), [*limits, *rows]))
    returns, income = data([999999, 1e7, 1e9, 1e13, 1e20][seed % 5])
    risk, rows = drawdown_of(spelling, units * returns, units * income, w)
    try:
        result = cx.solve(cp.Problem(cp.Minimize(risk), [*limits, *rows]))
    except cx.InputError as error:
        assert "has a wild number" in str(error)
    else:
        assert result.bound is None or result.bound <= 1.0001 * units * least
        assert result.value == pytest.approx(
            units * max_drawdown(returns @ result[w] + income), rel=1e-4
        )


def large_books():
    random = np.random.default_rng(0)
    returns, means = random.normal(0.001, 0.02, (100, 10)), random.normal(0.05, 0.02, 10)
    x, k, borrowed = cp.Variable(10, nonneg=True), cp.Variable(), cp.Variable(12, nonneg=True)
    trades, cash, is_on = cp.Variable(10), cp.Variable(), cp.Variable(boolean=True)
    path, cost = cp.cumsum(returns @ x), 20.0 * (np.arange(12) == 6)
    return {
        "big-M": lambda unit: (
            1e-3 * unit * is_on - means @ x,
            [x - unit * is_on <= 0, cp.sum(x) <= unit],
        ),
        "threshold as a fraction": lambda unit: (
            unit * k + cp.sum(cp.pos(-returns @ x - unit * k)) / 5,
            [cp.sum(x) == unit],
        ),
        "funding ratio": lambda unit: (
            -unit * k,
            [cp.sum(x) == 1.2 * unit, cp.sum_largest(unit * k - (1 + returns) @ x, 5) <= 0],
        ),
        "cash plan": lambda unit: (
            np.linspace(1.1, 1.01, 12) @ borrowed - 22 * unit * k,
            [
                unit + cp.cumsum(borrowed - unit * cost * k) >= 0,
                borrowed <= 2 * unit,
                k >= 0,
                k <= 1,
            ],
        ),
        "drawdown": lambda unit: (cp.max(cp.cummax(path) - path), [cp.sum(x) == unit]),
        "weights and a little cash": lambda unit: (
            cp.max(cp.cummax(unit * path) - unit * path),
            [unit * cp.sum(x) + cash == unit + 5, cash == 5],
        ),
        "no trade is best": lambda unit: (
            cp.norm1(trades) + cp.sum_largest(-(returns @ (np.full(10, unit) + trades)), 5),
            [cp.sum(trades) == 0],
        ),
    }


@pytest.mark.parametrize("name", large_books())
@pytest.mark.parametrize("unit", [1e8, 1e10])
def test_a_book_in_money_is_not_wild(name, unit):
    def problem(unit):
        objective, constraints = large_books()[name](unit)
        return cp.Problem(cp.Minimize(objective), constraints)

    result = cx.solve(problem(unit))
    assert result.value == pytest.approx(unit * solve_reference(problem(1.0)), rel=1e-5)


def test_an_entry_that_is_small_by_chance_is_not_swamped():
    money, w = 1e9 * RETURNS, cp.Variable(5)
    money[7] = [2e7, -3e7, 1e7, 2e7, 0.5]
    path = cp.cumsum(money @ w)
    result = cx.solve(cp.Problem(cp.Minimize(cp.max(cp.cummax(path) - path)), long_only(w)))
    path = cp.cumsum(money / 1e9 @ w)
    least = solve_reference(cp.Problem(cp.Minimize(cp.max(cp.cummax(path) - path)), long_only(w)))
    assert_certifies(result, 1e9 * least, reference_error=1e-7)


def test_large_entries_among_residue_are_not_wild():
    """Rare losses in money, and rounding residue where there is none."""
    random, x, losses = np.random.default_rng(0), cp.Variable(5), cp.Variable(200)
    exact = 1e7 * (random.random((200, 5)) < 0.1)
    noisy = exact + 1e-9 * random.normal(size=(200, 5))
    least = solve_reference(cp.Problem(cp.Minimize(cp.sum_squares(exact / 1e7 @ x)), long_only(x)))
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(losses / 1e7)), [losses == noisy @ x, *long_only(x)]
    )
    assert_certifies(cx.solve(problem), least)


def test_a_row_in_other_units_is_not_wild():
    """Market values beside exposures, limited on both sides, and a running total that has nothing
    to do with them.
    """
    random, w = np.random.default_rng(0), cp.Variable(5)
    exposures, units = random.uniform(0.5, 1.5, (30, 5)), np.where(np.arange(30) == 7, 1e12, 1.0)

    def problem(units):
        rows = (units[:, None] * exposures) @ w
        return cp.Problem(
            cp.Maximize(100 * MEANS @ w),
            [w >= 0, cp.cumsum(w) <= 1, rows <= units, rows >= units / 2],
        )

    assert_certifies(cx.solve(problem(units)), solve_reference(problem(np.ones(30))), sign=-1)


def test_an_infeasible_plan_in_money_is_called_so():
    x = cp.Variable(5, nonneg=True)
    wealth = 1e9 + cp.cumsum(RETURNS @ x)
    with pytest.raises(cx.InfeasibleError):
        cx.solve(cp.Problem(cp.Maximize(MEANS @ x), [cp.sum(x) == 1e9, wealth >= 1.5e9]))


def test_a_drawdown_in_money_where_it_is_best_not_to_trade():
    held, trades = np.full(5, 2e9), cp.Variable(5)
    path = cp.cumsum(RETURNS @ (held + trades))
    risk = cp.max(cp.cummax(path) - path)
    result = cx.solve(cp.Problem(cp.Minimize(risk + 10 * cp.norm1(trades)), [cp.sum(trades) == 0]))
    unchanged = np.cumsum(RETURNS @ held)
    assert result.value == pytest.approx(
        np.max(np.maximum.accumulate(unchanged) - unchanged), rel=1e-5
    )


def drawdowns_without_cumsum(spelling, gains):
    """The drawdowns after these gains, and the constraints that define them."""
    days = gains.size
    differences = np.eye(days) - np.eye(days, k=-1)
    peak, total = cp.Variable(days), cp.Variable(days)
    if spelling == "a triangle of ones":
        total = np.tril(np.ones((days, days))) @ gains
        return peak - total, [peak >= total, differences @ peak >= 0]
    if spelling == "differences":
        return peak - total, [differences @ total == gains, peak >= total, differences @ peak >= 0]
    if spelling == "slices":
        totals = cp.hstack([cp.sum(gains[: day + 1]) for day in range(days)])
        return cp.hstack(
            [cp.pos(cp.max(totals[: day + 1])) - totals[day] for day in range(days)]
        ), []
    depths = [0, *(cp.Variable(nonneg=True) for _ in range(days))]
    steps = [depths[day + 1] >= depths[day] - gains[day] for day in range(days)]
    return cp.hstack(depths[1:]), steps


@pytest.mark.parametrize("coded", ["nothing", "a cell", "a date"])
@pytest.mark.parametrize("spelling", ["a triangle of ones", "differences", "slices", "scalars"])
def test_a_running_total_is_found_without_cumsum(spelling, coded):
    returns, w = np.random.default_rng(1).normal(0.002, 0.02, (12, 3)), cp.Variable(3)
    returns[4, : {"nothing": 0, "a cell": 1, "a date": 3}[coded]] = 1e12
    depths, definition = drawdowns_without_cumsum(spelling, returns @ w)
    limits = [cp.sum(w) == 1, w >= 0]
    problem = cp.Problem(cp.Minimize(cp.sum(depths) / 12), limits + definition)
    if coded == "nothing":
        with_atom = cp.Problem(cp.Minimize(cx.average_summed_drawdown(w, returns)), limits)
        assert cx.solve(problem).value == pytest.approx(cx.solve(with_atom).value, rel=1e-5)
    else:
        with pytest.raises(cx.InputError, match="wild number"):
            cx.solve(problem)
