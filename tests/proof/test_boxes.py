"""Whatever multipliers a solver gives for a node, what they prove holds for every whole point in
it.
"""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program
from cvxport.proof.integer.boxes import BoxJudge

LOW, HIGH = np.array([-3.0, 0, -2]), np.array([3.0, 5, 2])
POINTS = np.array(list(product(*map(np.arange, LOW, HIGH + 1))))


def drawn(seed):
    random = np.random.default_rng(seed)
    root, d = random.normal(0, 0.3, (2, 3)), random.uniform(0, 2, 3) * random.integers(2, size=3)
    P, A, b = (
        (root.T @ root + np.diag(d)) * (seed % 2),
        random.normal(0, 1, (2, 3)),
        random.normal(-1, 3, 2),
    )
    rows = sp.csr_array(A), b, (Cones("nonnegative", 2),), np.arange(3)
    judge = BoxJudge(Program(sp.csr_array(P), random.normal(0, 2, 3), 1.0, *rows), d * (seed % 2))
    judge.use_rows(*rows[:2], np.zeros(2, dtype=bool))
    return random, judge, POINTS[(b >= POINTS @ A.T).all(axis=1)]


def test_bounds_and_narrowed_ranges_lose_no_point():
    narrowings = 0
    for random, judge, points in map(drawn, range(300)):
        values = np.array([judge.program.objective(each) for each in points])
        margins = judge.bound(random.uniform(LOW, HIGH), random.normal(0.2, 0.5, 2), LOW, HIGH)
        cutoff = margins.bound + random.uniform(0.1, 10)
        low, high, left_out = margins.narrowed(LOW, HIGH, cutoff)
        is_outside = ((points < low) | (points > high)).any(axis=1)
        assert (values >= margins.bound).all()
        assert (values[is_outside] >= left_out - 1e-12).all()
        assert left_out >= cutoff - 1e-12
        narrowings += is_outside.any()
    assert narrowings > 100


def test_only_an_empty_node_is_refuted():
    verdicts = [
        (judge.refutes(random.normal(1, 1, 2), LOW, HIGH), len(points))
        for random, judge, points in map(drawn, range(300))
    ]
    assert {count for is_refuted, count in verdicts if is_refuted} == {0}


def test_a_separable_quadratic_is_bounded_by_its_nearest_whole_point():
    free = Program(
        sp.eye_array(3, format="csr") * 2,
        np.full(3, -0.6),
        0.27,
        sp.csr_array((0, 3)),
        np.empty(0),
        (),
        np.arange(3),
    )
    judge = BoxJudge(free, np.full(3, 2.0))
    judge.use_rows(free.A, free.b, free.b > 0)
    assert judge.bound(np.full(3, 0.3), free.b, LOW, HIGH).bound == pytest.approx(3 * 0.3**2)
