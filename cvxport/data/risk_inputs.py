"""The inputs that define the covariance of ``Moments`` or a ``FactorModel``, as it keeps them.

Each input is an array in the order of the model's assets, or a CVXPY parameter.
"""

from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.factor_model import FactorModel
from cvxport.data.parameters import is_expression, present_value, require_numbers
from cvxport.data.scenarios import Moments


def risk_inputs(model: Any) -> dict[str, Any]:
    """The inputs by name, in the constructor's order. Other kinds of model have none."""
    if isinstance(model, Moments):
        return {"covariance": model._covariance}
    if isinstance(model, FactorModel):
        return {
            "loadings": model.loadings,
            "factor_covariance": model.factor_covariance,
            "specific_variance": model.specific_variance,
        }
    return {}


def has_risk_parameters(model: Any) -> bool:
    return any(map(is_expression, risk_inputs(model).values()))


def with_risk_values(model: Moments | FactorModel, *values: Any) -> Moments | FactorModel:
    """A model of the same kind and assets, with these arrays as its inputs and a mean of zero.

    The values are checked as any user's are, and an error names the asset at fault.
    """
    assets = model.assets
    if isinstance(model, Moments):
        covariance = pd.DataFrame(values[0], assets, assets, copy=False)
        return Moments(np.zeros(len(assets)), covariance, repair=model._repair)
    loadings, factor_covariance, specific_variance = values
    return FactorModel(
        pd.DataFrame(loadings, assets, copy=False),
        factor_covariance,
        pd.Series(specific_variance, assets),
    )


def present_risk(model: Any) -> Any:
    """A model that has today's covariance in numbers, for a result that is computed at once."""
    if not has_risk_parameters(model):
        return model
    values = [present_value(given, name) for name, given in risk_inputs(model).items()]
    return with_risk_values(model, *values)


def require_fixed(user: str, model: Any) -> None:
    """Refuse a model with parameters, for a ``user`` that would keep a copy of its numbers."""
    if isinstance(model, Moments | FactorModel):
        require_numbers(user, model._mean, *risk_inputs(model).values())
