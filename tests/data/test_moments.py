import numpy as np
import pandas as pd
import pytest
import scipy.stats

import cvxport as cx
from cvxport.data.examples import random_moments

INDEFINITE = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]


def test_labels_are_matched_on_every_axis():
    covariance = pd.DataFrame([[0.002, 0.04], [0.01, 0.002]], index=["B", "A"], columns=["A", "B"])
    moments = cx.Moments(pd.Series({"B": 0.1, "A": 0.02}), covariance)
    assert list(moments.assets) == ["A", "B"]
    np.testing.assert_array_equal(moments.mean, [0.02, 0.1])
    np.testing.assert_array_equal(moments.covariance, [[0.01, 0.002], [0.002, 0.04]])
    with pytest.raises(cx.InputError, match=r"lacks 'A'.*has 'C'"):
        cx.Moments(pd.Series({"B": 0.1, "C": 0.02}), covariance)


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_an_indefinite_covariance_is_refused_and_repaired_only_on_request(scale):
    with pytest.raises(cx.InputError, match=r"-0\.8"):
        cx.Moments(np.zeros(3), scale * np.array(INDEFINITE))
    repaired = cx.Moments(np.zeros(3), scale * np.array(INDEFINITE), repair=True).covariance / scale
    np.testing.assert_allclose(repaired, [[1, 0.5, 0.5], [0.5, 1, -0.5], [0.5, -0.5, 1]])


def test_an_asymmetric_covariance_is_refused():
    with pytest.raises(cx.InputError, match="not symmetric"):
        cx.Moments([0, 0], [[1, 0.5], [0.1, 1]])


@pytest.mark.parametrize(("dof", "kurtosis"), [(None, 0), (10, 1)])
def test_samples_have_the_stated_moments(dof, kurtosis):
    covariance = np.array([[4, 1, 0], [1, 1, 0], [0, 0, 0]]) * 1e-4
    moments = cx.Moments([0.01, 0, 0.002], covariance)
    sample = moments.sample(400_000, seed=1, dof=dof).returns
    np.testing.assert_allclose(sample.mean(axis=0), moments.mean, atol=1e-4)
    np.testing.assert_allclose(np.cov(sample.T), covariance, atol=4e-6)
    assert scipy.stats.kurtosis(sample[:, 0]) == pytest.approx(kurtosis, abs=0.15)
    np.testing.assert_array_equal(
        moments.sample(5, seed=2).returns, moments.sample(5, seed=2).returns
    )


def test_a_family_of_random_moments_is_named_in_any_case_or_refused():
    assert np.array_equal(
        random_moments(3, "Cov1").covariance, random_moments(3, "cov1").covariance
    )
    with pytest.raises(cx.InputError, match="cov3"):
        random_moments(3, "cov3")
