"""Probabilities that fall with the age of a row."""

from typing import Any

import pandas as pd

from cvxport.data.checks import Array, number
from cvxport.data.history import as_history, check_oldest_first, complete_part
from cvxport.data.scenarios import Scenarios, reweighted
from cvxport.errors import InputError


def decaying_scenarios(returns: Any, half_life: float, *, missing: str = "refuse") -> Scenarios:
    r"""Turn a history into scenarios whose probabilities fall with their age.

    .. math:: p_t \propto 2^{-\text{age}_t / \text{half-life}}

    Parameters
    ----------
    returns : DataFrame or array
        A row per period, oldest first, and a column per asset.
    half_life : float
        The age, in rows, at which a row counts half as much as the last.
    missing : {"refuse", "drop-rows", "drop-assets"}
        What to do about gaps. A row that is dropped still ages those before it.

    Returns
    -------
    Scenarios
        The rows that are kept, with probabilities that sum to 1.

    References
    ----------
    Boudoukh, J., Richardson, M. and Whitelaw, R. (1998). The best of both worlds. *Risk*, 11(5).

    Examples
    --------
    >>> cx.decaying_scenarios([[0.01], [-0.02], [0.03]], half_life=1).probabilities.round(3).tolist()
    [0.143, 0.286, 0.571]
    """
    history = as_history(returns)
    scenarios, kept = complete_part(history, missing)
    return reweighted(scenarios, decay(history.index, kept, half_life))


def decay(rows: pd.Index, kept: Array, half_life: Any) -> Array:
    """A probability for each of the rows numbered in ``kept``."""
    if number(half_life, "half_life") <= 0:
        raise InputError(f"half_life must be above 0, not {half_life}")
    check_oldest_first(rows)
    weights = 0.5 ** ((kept[-1] - kept) / half_life)
    return weights / weights.sum()
