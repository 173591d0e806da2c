"""The parts of the perspective relaxation, each against the program that defines it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxport as cx
from cvxport.methods.integer.formulation.diagonal import separable_part
from cvxport.methods.integer.selection.envelope import Envelope
from tests.reference import cvar_by_sorting, market, solve_reference


@pytest.mark.parametrize("seed", range(12))
def test_the_envelope_is_the_least_over_the_switches(seed):
    random, room = np.random.default_rng(seed), 1 + seed % 6
    d, least, v = (
        random.uniform(0.5, 3, 7),
        random.uniform(0, 0.6, 7) * (seed % 4 > 0),
        random.uniform(0.01, 1, 7),
    )
    z = cp.Variable(7)
    switches = [z <= 1, cp.multiply(least, z) <= v, cp.sum(z) <= room]
    envelope = Envelope(d, least).at(v, np.ones(7, dtype=bool), room)
    assert envelope.value == pytest.approx(
        solve_reference(
            cp.Problem(cp.Minimize(d * v**2 / 2 @ cp.inv_pos(z)), switches), loosest=1e-8
        ),
        rel=1e-5,
    )


def test_the_diagonal_is_nearly_the_largest():
    correlation, d = np.corrcoef(market(0, 200, 15)[0].T), cp.Variable(15, nonneg=True)
    largest = solve_reference(
        cp.Problem(cp.Maximize(cp.sum(d)), [correlation - cp.diag(d) >> 0]), loosest=1e-8
    )
    quick, strong = (
        separable_part(sp.csr_array(correlation), np.arange(15), seconds) for seconds in (0, np.inf)
    )
    assert 0 < quick.sum() < 0.97 * largest < strong.sum()
    assert all(np.linalg.eigvalsh(correlation - np.diag(each))[0] > 0 for each in (quick, strong))
    assert not separable_part(sp.csr_array(np.cov(market(0, 10, 15)[0].T)), np.arange(15)).any()


@pytest.mark.parametrize("weighted", [False, True])
def test_recentring_makes_a_wide_smoothing_exact_and_its_cuts_stay_below(weighted):
    (returns, p), points = (
        market(1, 200, 5, weighted),
        np.random.default_rng(0).normal(0, 1, (20, 5)),
    )
    model = cx.cvar(cp.Variable(5), cx.Scenarios(returns, p), 0.9).measure.smooth_model(
        cx.Start(points[0], 0.01)
    )
    values = [cvar_by_sorting(-returns @ each, p, 0.9) for each in points]
    model.set_width(0.006)
    for _ in range(100):
        value, cut = model.exact_value(points[0]), model.cut(points[0])
        model.centre_on(model.next_centre())
        assert all(cut.at(each) <= true + 1e-14 for each, true in zip(points, values))
    assert [value, cut.at(points[0])] == pytest.approx([values[0]] * 2, rel=1e-6)
