"""Solving in other processes and in threads, and being interrupted."""

import gc
import inspect
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import cache, partial
from multiprocessing.pool import ThreadPool
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pyscipopt
import pytest
import scipy.sparse as sp
from cvxpy.lin_ops.lin_utils import ID_COUNTER

import cvxport as cx
from tests.reference import solve_reference

#: Seconds after which a worker counts as hung. Only a failing test waits this long.
PATIENCE = 60
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def portfolio(scenarios=500, seed=0):
    random = np.random.default_rng(seed)
    values = random.standard_t(5, (scenarios, 5)) * np.linspace(0.008, 0.025, 5)
    values += np.linspace(0.001, 0.005, 5) - values.mean(axis=0)
    returns = cx.Scenarios(pd.DataFrame(values, columns=list("ABCDE")))
    cash, w, cap = cp.Variable(), cx.Weights(list("ABCDE")), cp.Parameter(value=0.015)
    reward, risk = cx.expected_return(w, returns), cx.cvar(w, returns)
    book, limit = [cp.sum(w) + cash == 1, w >= 0, cash >= 0, cash <= 0.1], risk <= cap
    problem = cp.Problem(cp.Maximize(reward), [*book, limit])
    return SimpleNamespace(
        returns=returns,
        w=w,
        cap=cap,
        reward=reward,
        risk=risk,
        book=book,
        limit=limit,
        problem=problem,
    )


def assert_same(result, right, w, right_w):
    assert result.status == right.status == "optimal"
    assert result.value == pytest.approx(right.value, rel=1e-5)
    assert result.bound == pytest.approx(right.bound, rel=2e-4)
    pd.testing.assert_series_equal(result[w], right[right_w], atol=2e-3)


# Forked workers. These come first, so that no cluster's threads are running when the process forks.


def linear():
    return cx.solve(portfolio().problem, cx.Monolithic("HIGHS"))


def integer(solver):
    random, chosen = np.random.default_rng(1), cp.Variable(30, boolean=True)
    costs, cover = random.integers(10, 99, 30), random.integers(0, 30, (4, 30))
    problem = cp.Problem(cp.Minimize(costs @ chosen), [cover @ chosen >= cover.sum(axis=1) // 2])
    return cx.solve(problem, cx.Monolithic(solver))


def conic():
    return cx.solve(portfolio().problem, cx.Monolithic("CLARABEL"))


def semidefinite():
    """Large enough for Clarabel to factorise in parallel, as is the next."""
    target, X = np.random.default_rng(2).normal(size=(25, 25)), cp.Variable((25, 25), PSD=True)
    return cx.solve(
        cp.Problem(cp.Minimize(cp.trace(target @ X)), [cp.diag(X) == 1]), cx.Monolithic("CLARABEL")
    )


def wide_and_dense():
    exposures, x = np.random.default_rng(3).normal(size=(280, 250)), cp.Variable(250)
    return cx.solve(
        cp.Problem(cp.Minimize(cp.norm(exposures @ x - 1)), [x >= -1]), cx.Monolithic("CLARABEL")
    )


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "job",
    [
        linear,
        partial(integer, "HIGHS"),
        partial(integer, "SCIP"),
        conic,
        semidefinite,
        wide_and_dense,
    ],
    ids=["HiGHS", "HiGHS integer", "SCIP", "Clarabel", "Clarabel semidefinite", "Clarabel dense"],
)
def test_a_worker_forked_after_a_solve_does_not_hang(job):
    before = job()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        in_the_child = pool.apply_async(job).get(PATIENCE / 2)
    assert in_the_child.status == "optimal"
    assert in_the_child.value == pytest.approx(before.value, rel=2e-4)


# Threads.


def at_once(jobs):
    """Run each job in a thread of its own, switching between them as often as Python can."""
    start, interval = threading.Barrier(len(jobs)), sys.getswitchinterval()

    def run(job):
        start.wait(PATIENCE)
        return job()

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPool(len(jobs)) as pool:
            return pool.map_async(run, jobs, chunksize=1).get(PATIENCE)
    finally:
        sys.setswitchinterval(interval)


def variants(model):
    """Problems with different answers, and methods that between them use HiGHS, Clarabel and SCIP."""
    least_risk = partial(cp.Problem, cp.Minimize(model.risk))
    few = cx.cardinality(model.w, (0, 1)) <= 2
    return [
        (model.problem, "auto"),
        (least_risk(model.book), "benders"),
        (least_risk([*model.book, model.reward >= 0.0035]), cx.Monolithic("CLARABEL")),
        (least_risk([*model.book, model.reward >= 0.004]), "active-set"),
        (cp.Problem(cp.Minimize(cx.evar(model.w, model.returns)), model.book), "newton"),
        (least_risk([*model.book, few]), cx.Monolithic("SCIP")),
        (least_risk([*model.book, few, model.reward >= 0.003]), "bilevel"),
    ]


@pytest.mark.parametrize(
    "shared", [False, True], ids=["different problems", "shared variables and atoms"]
)
def test_threads_solve_at_once(shared):
    def tasks():
        one = portfolio(60)
        models = [one if shared else portfolio(60, seed) for seed in range(len(variants(one)))]
        return [(model.w, *variants(model)[index]) for index, model in enumerate(models)]

    alone, together = tasks(), tasks()
    expected = [(w, cx.solve(problem, method)) for w, problem, method in alone]
    results = at_once([partial(cx.solve, problem, method) for _, problem, method in together])
    for result, (w, *_), (right_w, right) in zip(results, together, expected):
        assert_same(result, right, w, right_w)


def test_scip_survives_being_called_from_many_short_lived_threads():
    script = """
import threading
import cvxpy as cp, cvxport as cx
x, values = cp.Variable(2), []
problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1])
def solve(): values.append(cx.solve(problem, cx.Monolithic("SCIP")).value)
for _ in range(80):
    (thread := threading.Thread(target=solve)).start()
    thread.join()
assert len(values) == 80 and all(abs(value + 2**0.5) < 1e-5 for value in values)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=10 * PATIENCE).returncode == 0


def test_threads_solve_the_very_same_problem():
    alone, model = portfolio(), portfolio()
    right = cx.solve(alone.problem)
    methods = ["auto", "auto", "monolithic", "benders", "active-set"]
    for result in at_once([partial(cx.solve, model.problem, method) for method in methods]):
        assert_same(result, right, model.w, alone.w)
    np.testing.assert_allclose(model.w.value, right[alone.w], atol=2e-3)


# Signals. Each problem is quick to compile and very slow to solve, so that the signal finds the
# solver at work.

#: Seconds from the start of a solve to the signal.
DELAY = 0.25
#: The time limit, which ends a solve that the signal did not.
BACKSTOP = 10


class Alarm(Exception):
    pass


def ring(*_):
    raise Alarm


@pytest.fixture
def handlers():
    """Python's own handler for Ctrl-C, which a background job lacks, and one for the alarm."""
    wanted = {signal.SIGINT: signal.default_int_handler, signal.SIGALRM: ring}
    before = {number: signal.signal(number, handler) for number, handler in wanted.items()}
    yield wanted
    for number, handler in before.items():
        signal.signal(number, handler)


@contextmanager
def sent_soon(number):
    """The signal comes from another process, because a thread cannot run while a solver holds the
    GIL.
    """
    script = f"import os, time; time.sleep({DELAY}); os.kill({os.getpid()}, {int(number)})"
    with subprocess.Popen([sys.executable, "-I", "-S", "-c", script]) as sender:
        gc.disable()  # Python drops an exception that is raised in a callback of the collector.
        try:
            yield
        finally:
            gc.enable()
            sender.kill()


def market_split():
    """Cornuéjols and Dawande's integer program: a few rows, and days of branching."""
    shares, x = np.random.default_rng(4).integers(0, 100, (7, 60)), cp.Variable(60, boolean=True)
    return cp.Problem(cp.Minimize(cp.norm1(shares @ x - shares.sum(axis=1) // 2)))


def filling_in(size):
    """A linear program with few entries, in places so random that its factors are dense."""
    random, x = np.random.default_rng(5), cp.Variable(size)
    rows, columns = np.repeat(np.arange(2 * size), 5), random.integers(0, size, 10 * size)
    matrix = sp.csr_array((random.normal(size=10 * size), (rows, columns)), shape=(2 * size, size))
    return cp.Problem(
        cp.Minimize(random.normal(size=size) @ x), [matrix @ x <= 1, x >= -10, x <= 10]
    )


def few_of_many():
    """With no ridge the bounds are weak, so nearly every choice of assets has to be tried."""
    returns, w = np.random.default_rng(6).normal(0, 0.01, (150, 50)), cp.Variable(50)
    return cp.Problem(
        cp.Minimize(cx.cvar(w, returns)), [cp.sum(w) == 1, w >= 0, cx.cardinality(w, (0, 1)) <= 8]
    )


class Length(cx.Measure):
    """The Euclidean norm, which calls ``watch`` whenever it is cut."""

    cone = "second-order"

    def __init__(self, watch):
        self.watch = watch

    def cut(self, x):
        self.watch()
        return cx.Cut(x / (np.linalg.norm(x) or 1.0))

    def conic_form(self, x):
        return cp.norm(x), []


def nearest_sum(watch=lambda: None):
    """Market split again, with a distance that is known only through cuts."""
    shares, x = np.random.default_rng(4).integers(0, 100, (7, 60)), cp.Variable(60, boolean=True)
    return cp.Problem(cp.Minimize(Length(watch)(shares @ x - shares.sum(axis=1) // 2) + 1))


CRAWLING = {"max_step_fraction": 1e-6, "min_terminate_step_length": 0.0, "max_iter": 10**9}
NEVER_CONTENT = {"eps_abs": 1e-30, "eps_rel": 1e-30, "max_iters": 10**9}
ENDLESS = {
    "Clarabel": (partial(filling_in, 200), cx.Monolithic("CLARABEL", CRAWLING)),
    "HiGHS": (partial(filling_in, 6000), cx.Monolithic("HIGHS")),
    "HiGHS integer": (market_split, cx.Monolithic("HIGHS")),
    "SCS": (partial(filling_in, 200), cx.Monolithic("SCS", NEVER_CONTENT)),
    # It has no time limit, so this one is seconds.
    "ECOS": (partial(filling_in, 1000), cx.Monolithic("ECOS")),
    "SCIP": (market_split, cx.Monolithic("SCIP")),
    "bilevel": (few_of_many, "bilevel"),
    "benders integer": (nearest_sum, "benders"),
}
each_signal = pytest.mark.parametrize(
    "name, error", [("SIGINT", KeyboardInterrupt), ("SIGALRM", Alarm)]
)


def assert_gets_out(error, handlers, problem, solve):
    held = {variable: np.ones(variable.shape) for variable in problem.variables()}
    for variable, values in held.items():
        variable.value = values.copy()
    # A stray KeyboardInterrupt would end the whole run.
    with pytest.raises(BaseException) as caught:
        solve()
    assert caught.type is error, repr(caught.value)
    for variable, values in held.items():
        np.testing.assert_array_equal(variable.value, values)
    assert {number: signal.getsignal(number) for number in handlers} == handlers
    # Python does not see a handler that a solver's C code left behind, so try them.
    for number, raised in [(signal.SIGINT, KeyboardInterrupt), (signal.SIGALRM, Alarm)]:
        with pytest.raises(raised):
            signal.raise_signal(number)


@cache
def small_optimum():
    return cx.solve(portfolio(60).problem).value


def assert_works(method):
    model = portfolio(60)
    never_binds = [cx.cardinality(model.w, (0, 1)) <= 5] if isinstance(method, str) else []
    problem = cp.Problem(model.problem.objective, model.problem.constraints + never_binds)
    plain = method if isinstance(method, str) else cx.Monolithic(method.solver)
    assert cx.solve(problem, plain).value == pytest.approx(small_optimum(), rel=2e-4)


@posix_only
@each_signal
@pytest.mark.parametrize("solver", ENDLESS)
def test_a_signal_gets_out_of_a_solver_as_itself(solver, name, error, handlers):
    if solver == "ECOS":
        pytest.importorskip("ecos")
    build, method = ENDLESS[solver]
    problem = build()
    # Only Ctrl-C can stop SCS. Any other signal has to wait for it.
    limit = 2 if (solver, name) == ("SCS", "SIGALRM") else BACKSTOP

    def solve():
        with sent_soon(signal.Signals[name]):
            cx.solve(problem, method, time_limit=limit)

    assert_works(method)  # This also loads the solver, which would otherwise use up the delay.
    assert_gets_out(error, handlers, problem, solve)
    assert_works(method)


def called_by_scip():
    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get("self"), pyscipopt.Conshdlr):
        frame = frame.f_back
    return frame is not None


@posix_only
@each_signal
@pytest.mark.parametrize("method", ["bilevel", "benders"])
def test_a_signal_gets_out_of_a_callback_as_itself(method, name, error, handlers):
    sent = []

    def send_once(*_):
        if not sent and called_by_scip():
            sent.append(name)
            os.kill(os.getpid(), signal.Signals[name])

    problem = few_of_many() if method == "bilevel" else nearest_sum(send_once)
    solve = partial(cx.solve, problem, method, time_limit=BACKSTOP, progress=send_once)
    assert_gets_out(error, handlers, problem, solve)


@posix_only
def test_other_threads_run_while_scip_does(handlers):
    """A thread that needs the GIL 500 times stops the solve. Without the GIL, the time limit does."""
    problem, over = market_split(), threading.Event()

    def count_then_interrupt():
        if not any(over.wait(0.001) for _ in range(500)):
            os.kill(os.getpid(), signal.SIGINT)

    integer("SCIP")
    counter = threading.Thread(target=count_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        counter.start()
        try:
            cx.solve(problem, cx.Monolithic("SCIP"), time_limit=BACKSTOP)
        finally:
            over.set()
            counter.join()


# Workers that receive the problem by pickle.


@contextmanager
def spawn_worker():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield lambda function, *arguments: pool.apply_async(function, arguments).get(PATIENCE)


@contextmanager
def joblib_worker():
    joblib = pytest.importorskip("joblib")
    with joblib.Parallel(n_jobs=2, timeout=PATIENCE) as parallel:
        yield lambda function, *arguments: parallel([joblib.delayed(function)(*arguments)])[0]


@contextmanager
def dask_worker():
    distributed = pytest.importorskip("dask.distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield lambda function, *arguments: client.submit(function, *arguments, pure=False).result(
            PATIENCE
        )


@pytest.fixture(
    scope="module",
    params=[spawn_worker, joblib_worker, dask_worker],
    ids=["spawn", "joblib", "dask"],
)
def worker(request):
    with request.param() as call:
        yield call


def counting_from(first_id, function, *arguments):
    ID_COUNTER.count = max(ID_COUNTER.count, first_id)
    return function(*arguments)


@pytest.fixture
def there(worker):
    """Calls a function in the worker, whose new variables get the same ids as those that the test
    has made.

    CVXPY counts ids in each process, so two new processes collide like that. These two have done
    different amounts of work, and both counters are moved forward to one number to bring the
    collision back.
    """
    ID_COUNTER.count += 100_000
    return partial(worker, counting_from, ID_COUNTER.count)


@pytest.mark.parametrize("method", ["auto", "monolithic", "benders"])
def test_solve_in_a_worker(there, method):
    model = portfolio(2000)
    result = there(cx.solve, model.problem, method)
    assert_same(result, cx.solve(model.problem, method), model.w, model.w)
    assert result[model.risk] == pytest.approx(model.cap.value, rel=1e-4)
    assert result.value == pytest.approx(solve_reference(model.problem, loosest=1e-8), rel=1e-5)


def test_a_large_problem_that_was_solved_before_it_was_sent(there):
    """Over a megabyte, joblib sends an array as a read-only memory map."""
    model = portfolio(30_000)
    right = cx.solve(model.problem)
    assert_same(there(cx.solve, model.problem), right, model.w, model.w)


def test_integers_in_a_worker(there):
    model = portfolio(60)
    problem = cp.Problem(
        cp.Minimize(model.risk), [*model.book, cx.cardinality(model.w, (0, 1)) <= 2]
    )
    assert_same(
        there(cx.solve, problem, "monolithic"), cx.solve(problem, "monolithic"), model.w, model.w
    )


def test_frontier_in_a_worker(there):
    model = portfolio()
    arguments = model.reward, model.risk, model.book, 3
    curve, right = there(cx.frontier, *arguments), cx.frontier(*arguments)
    columns = ["reward", "risk", "status"]
    pd.testing.assert_frame_equal(curve.to_frame()[columns], right.to_frame()[columns], rtol=1e-4)
    pd.testing.assert_frame_equal(curve[model.w], right[model.w], atol=2e-3)


def test_best_ratio_in_a_worker(there):
    model = portfolio()
    arguments = model.reward, model.risk, [*model.book, cp.sum(model.w) == 1]
    assert_same(there(cx.best_ratio, *arguments), cx.best_ratio(*arguments), model.w, model.w)


def test_compare_in_a_worker(there):
    model = portfolio()
    comparison = there(cx.compare, model.problem, ["monolithic", "active-set", "bilevel"])
    assert comparison.agree
    assert list(comparison.to_frame().status) == ["optimal", "optimal", "UnsupportedProblemError"]
    assert isinstance(comparison.errors["bilevel"], cx.UnsupportedProblemError)
    assert_same(comparison.results["active-set"], cx.solve(model.problem), model.w, model.w)


def test_sensitivities_in_a_worker(there):
    model = portfolio()
    slopes, right = there(cx.sensitivities, model.problem), cx.sensitivities(model.problem)
    assert_same(slopes.result, right.result, model.w, model.w)
    assert right[model.limit] > 0
    for item in (model.limit, model.cap, model.book[0]):
        assert slopes[item] == pytest.approx(right[item], rel=1e-3, abs=1e-7)


def test_solve_closest_in_a_worker(there):
    model = portfolio()
    closest = partial(cx.solve_closest, slack=0.05)
    result, right = (
        there(closest, model.problem, model.w, 0.2),
        closest(model.problem, model.w, 0.2),
    )
    assert result.status == right.status
    assert result.distance == pytest.approx(right.distance, rel=1e-4)
    pd.testing.assert_series_equal(result[model.w], right[model.w], atol=2e-3)


def test_infeasibility_comes_back_from_a_worker(there):
    model = portfolio()
    model.cap.value = 0.001
    with pytest.raises(cx.InfeasibleError) as remote:
        there(cx.solve, model.problem)
    with pytest.raises(cx.InfeasibleError) as local:
        cx.solve(model.problem)
    error, right = remote.value, local.value
    assert str(error) == str(right)
    assert [each.id for each in error.constraints] == [each.id for each in right.constraints]
    reachable = {
        each.id: error.reachable[each] for each in error.constraints if each in error.reachable
    }
    least_risk = cx.solve(cp.Problem(cp.Minimize(model.risk), model.book)).value
    assert reachable[model.limit.id] == pytest.approx(right.reachable[model.limit], rel=1e-5)
    assert model.cap.value < reachable[model.limit.id] <= least_risk * (1 + 1e-5)
