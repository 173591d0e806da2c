"""The front door: solve once, then on resamples and on fresh batches."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvxport.analysis.sampling.bootstrap import Replicate, replicate
from cvxport.analysis.sampling.gap import batch, candidate_of, upper_bound
from cvxport.analysis.sampling.intervals import value_caveat, value_interval, weight_intervals
from cvxport.analysis.sampling.model import Model, weights_of
from cvxport.analysis.sampling.report import SamplingReport
from cvxport.analysis.tasks import check_executor, in_order, progress_bar
from cvxport.data.checks import confidence_level, warn, whole_number
from cvxport.data.history import check_oldest_first, is_dated
from cvxport.data.scenarios import Moments, Scenarios, as_scenarios, rows_of, table_of
from cvxport.errors import InputError, SolverError
from cvxport.proof.result import assign


def sampling_error(
    model: Callable[[Scenarios], Any],
    returns: Any,
    *,
    resamples: int = 200,
    block: int | None = None,
    draw: Moments | Callable[..., Any] | None = None,
    batches: int = 20,
    confidence: float = 0.95,
    seed: int | None = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> SamplingReport:
    r"""Say how much of a model's answer is noise in its scenarios.

    The model is solved again on resamples of the rows. A weight's interval runs between quantiles
    of its resampled values. The value's interval is wider on the worse side, since an optimum on a
    sample is too good: it allows for how much worse each resample's weights are on all the
    scenarios, with any other variables chosen afresh. It does not allow for the cost of meeting a
    limit that those weights break there, and then comes with a warning.

    With ``draw``, the answer x is also tried on B fresh batches of as many scenarios. On batch b it
    misses the optimum by :math:`G_b = f_b(x) - \min f_b`. For Student's quantile t, at the given
    confidence, its true gap is at most

    .. math:: \operatorname{mean}(G) + t \, \frac{\operatorname{std}(G)}{\sqrt{B}}.

    The truth here is the mean of :math:`f_b` over batches. For a measure such as CVaR, which is no
    plain expectation, that tends to the true measure as the scenarios grow many.

    Parameters
    ----------
    model : function
        ``model(scenarios)`` builds a ``cp.Problem``, or ``(problem, weights)`` if that has several
        variables. It must take all that it estimates from the ``Scenarios`` that it is given.
    returns : Scenarios, DataFrame or array
        A row for each scenario. A resampled row keeps its label and its relative probability.
    resamples : int
        How many to solve; an interval of 95% needs at least 39. With ``draw``, 0 leaves out the
        intervals.
    block : int, optional
        Resample runs of this many rows, to keep their dependence. By default it is the cube root of
        the number of rows if they have dates, and otherwise 1.
    draw : Moments or function, optional
        The source of ``returns``: normal ``Moments``, or ``draw(count, seed=seed)``. Only the
        objective may depend on the scenarios.
    batches : int
        How many fresh batches to draw, at least 2.
    confidence : float
        Of each interval on its own, and of the bound.
    seed : int or None
        The same seed gives the same report, on any executor.
    time_limit : float, optional
        Seconds for each solve.
    executor : concurrent.futures.Executor, optional
        Runs the solves side by side.
    progress : bool, optional
        Whether to show a bar. By default a terminal does.

    Returns
    -------
    SamplingReport
        The answer with its intervals and, with ``draw``, the bound on its true gap.

    References
    ----------
    Mak, W.-K., Morton, D. P. and Wood, R. K. (1999). Monte Carlo bounding techniques for
    determining solution quality in stochastic programs. *Operations Research Letters*, 24.

    Politis, D. N. and Romano, J. P. (1992). A circular block-resampling procedure for stationary
    data. In *Exploring the Limits of Bootstrap*, Wiley.

    Examples
    --------
    >>> def least_cvar(scenarios):
    ...     w = cx.Weights(scenarios.assets)
    ...     return cp.Problem(cp.Minimize(cx.cvar(w, scenarios)), [cp.sum(w) == 1, w >= 0])
    >>> truth = cx.Moments({"A": 0.005, "B": 0.003}, [[0.0016, 0.0002], [0.0002, 0.0004]])
    >>> report = cx.sampling_error(least_cvar, truth.sample(1000, seed=1), resamples=40, draw=truth)
    >>> round(report.result.value, 2), report.gap_bound < 0.002
    (0.04, True)
    """
    if not callable(model):
        raise InputError(
            "model must be a function that builds a problem from scenarios, not"
            f" {type(model).__name__}"
        )
    scenarios, level = as_scenarios(returns), confidence_level(confidence)
    resamples, batches = (
        _checked_resamples(resamples, level, draw),
        whole_number(batches, "batches", 2),
    )
    if resamples:
        table_of(scenarios).require_memory()
    block, draw = (
        _block_for(rows_of(scenarios), block),
        draw.sample if isinstance(draw, Moments) else draw,
    )
    if not (draw is None or callable(draw)):
        raise InputError(
            f"draw must be Moments or a function of (count, seed), not {type(draw).__name__}"
        )
    check_executor(executor, model, draw)
    root = np.random.SeedSequence(None if seed is None else whole_number(seed, "seed", 0))
    for_resamples, for_batches = root.spawn(2)

    posing = Model(model, time_limit)
    problem, w = posing.posed(scenarios)
    result = posing.solve(problem)
    with progress_bar(progress, "solves", resamples + batches * (draw is not None)) as advance:

        def each(task: Callable[[int], Any], seeds: Iterable[Any]) -> list[Any]:
            outcomes = []
            with closing(
                in_order((partial(task, int(each)) for each in seeds), executor)
            ) as answers:
                for answer in answers:
                    outcomes.append(answer)
                    advance(1)
            return outcomes

        fresh, gap_bound = [], None
        if draw is not None:  # This comes first, since it may refuse the model.
            candidate = candidate_of(problem, result, scenarios)
            fresh = each(
                partial(batch, posing, draw, candidate), for_batches.generate_state(batches)
            )
            gap_bound = upper_bound(fresh, level)
        outcomes = each(
            partial(replicate, posing, scenarios, block), for_resamples.generate_state(resamples)
        )
    assign(result)

    weights = weights_of(result, w)
    resampled_weights, values, failures = _tabulated(outcomes, weights.index)
    solved = [outcomes[number] for number in values.index]
    if (
        len(values) > 1
        and not np.ptp(values)
        and not np.ptp(resampled_weights.to_numpy(), axis=0).any()
    ):
        warn(
            "every resample gave the same answer; check that the model uses the scenarios that it"
            " is given"
        )
    if caveat := value_caveat(solved):
        warn(caveat)
    return SamplingReport(
        result=result,
        weights=pd.DataFrame({"weight": weights, **weight_intervals(resampled_weights, level)}),
        interval=value_interval(problem, result.value, solved, level) if resamples else None,
        caveat=caveat,
        gap_bound=gap_bound,
        confidence=level,
        block=block,
        resampled_weights=resampled_weights,
        resampled_values=values,
        failures=failures,
        gaps=np.array([each.gap for each in fresh]),
    )


def _checked_resamples(resamples: int, level: float, draw: Any) -> int:
    """The extremes of B draws enclose one more with probability (B − 1) / (B + 1), which must reach
    the level.
    """
    count, fewest = (
        whole_number(resamples, "resamples", 0),
        int(np.ceil(round(2 / (1 - level), 6))) - 1,
    )
    if count < fewest and (count or draw is None):
        raise InputError(
            f"an interval of {100 * level:g}% needs at least {fewest:,} resamples, not {count:,}"
        )
    return count


def _block_for(rows: pd.Index, block: int | None) -> int:
    count = len(rows)
    if block is None:
        # The rate that is best for a variance.
        block = round(count ** (1 / 3)) if is_dated(rows) else 1
    if 2 * whole_number(block, "block") > count:
        raise InputError(f"{count:,} rows are too few to resample in blocks of {block:,}")
    if block > 1:
        check_oldest_first(rows)
    return int(block)


def _tabulated(
    outcomes: list[Replicate | str], assets: pd.Index
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """The weights and the value of each resample that has an optimum, and the reason of each other
    one.
    """
    solved = {number: each for number, each in enumerate(outcomes) if isinstance(each, Replicate)}
    failures = pd.Series(
        {number: each for number, each in enumerate(outcomes) if number not in solved}, dtype=object
    )
    if len(failures):
        complaint = f"{len(failures):,} of {len(outcomes):,} resamples have no proven optimum"
        if len(failures) > len(solved):
            raise SolverError(
                f"{complaint}, so an interval would mean nothing. The first: {failures.iloc[0]}"
            )
        warn(
            f"{complaint}, and the intervals describe only the rest. The first: {failures.iloc[0]}"
        )
    weights = pd.DataFrame([each.weights for each in solved.values()], list(solved), dtype=float)
    # A model may pick its assets from the scenarios.
    weights = weights.reindex(columns=assets).fillna(0.0)
    return (
        weights,
        pd.Series({number: each.value for number, each in solved.items()}, dtype=float),
        failures,
    )
