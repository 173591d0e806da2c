"""What ``sampling_error`` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxport.proof.result import Result

#: A weight whose whole interval is below this share of the largest is a solver's zero, and is not
#: shown.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class SamplingReport:
    """The answer on the given scenarios, and how far chance alone moves it.

    These are statistics, and not proofs.

    Attributes
    ----------
    result : Result
        The solve on the given scenarios.
    weights : DataFrame
        For each asset its ``weight``, and the ``low`` and ``high`` ends of its interval.
    interval : (float, float) or None
        For the true optimal value.
    caveat : str or None
        Why ``interval`` may be too hopeful, if resampled weights break limits that depend on the
        scenarios.
    gap_bound : float or None
        With ``draw``: on the true distribution, the answer is worse than the best by at most this
        much, at the given ``confidence``. It is in the units of the objective.
    confidence : float
        Of each interval on its own, and of the bound.
    block : int
        The length of the runs of rows that were resampled.
    resampled_weights : DataFrame
        A row of weights for each resample that has an optimum.
    resampled_values : Series
        The optimum of each resample that has one.
    failures : Series
        For each other resample, why it has none.
    gaps : ndarray
        By how much the answer missed the optimum on each fresh batch.

    Examples
    --------
    The true least variance holds 80% of B.

    >>> def least_variance(scenarios):
    ...     w = cx.Weights(scenarios.assets)
    ...     return cp.Problem(cp.Minimize(cx.variance(w, scenarios)), [cp.sum(w) == 1])
    >>> returns = cx.Moments({"A": 0.005, "B": 0.003}, [[0.0016, 0], [0, 0.0004]]).sample(120, seed=0)
    >>> report = cx.sampling_error(least_variance, returns, resamples=40)
    >>> bool(report.weights.loc["B", "low"] < 0.8 < report.weights.loc["B", "high"])
    True
    """

    result: Result
    weights: pd.DataFrame
    interval: tuple[float, float] | None
    caveat: str | None
    gap_bound: float | None
    confidence: float
    block: int
    resampled_weights: pd.DataFrame
    resampled_values: pd.Series
    failures: pd.Series
    gaps: np.ndarray

    def __repr__(self) -> str:
        table = shown_weights(self)
        rest = [f"({len(self.weights) - len(table)} more at zero)"] * (
            len(table) < len(self.weights)
        )
        cells = table.dropna(axis=1).to_string(float_format=lambda weight: f"{weight:z.4f}")
        return "\n".join([cells, *rest, "", *findings(self)])


def shown_weights(report: SamplingReport) -> pd.DataFrame:
    sizes = report.weights.abs().max(axis=1)
    return report.weights[sizes >= NEGLIGIBLE * sizes.max()]


def findings(report: SamplingReport) -> list[str]:
    """The value, its interval and the gap, each in a line."""
    level, lines = f"{100 * report.confidence:g}%", [f"value {report.result.value:.4g}"]
    if report.interval is not None:
        blocks = f" in blocks of {report.block:,} rows" if report.block > 1 else ""
        lines[0] += ", with the true optimum between {:.4g} and {:.4g}".format(*report.interval)
        lines.append(
            f"{level} intervals, approximate, from {len(report.resampled_values):,}"
            f" resamples{blocks}"
        )
    if report.caveat:
        lines.append(
            "the value's interval may be too hopeful: it leaves out the cost of limits that the"
            " scenarios move"
        )
    if len(report.failures):
        lines.append(
            f"{len(report.failures):,} more resamples had no proven optimum, and are left out"
        )
    if report.gap_bound is not None:
        lines.append(
            f"true gap at most {report.gap_bound:.3g}, with {level} confidence, from"
            f" {len(report.gaps):,} fresh batches"
        )
    return lines
