"""The same problems in other libraries, each at its default settings. Runs in the peers'
environment.
"""

import numpy as np
import pandas as pd

from benchmarks.stresses import conditions

CONFIDENCE = 0.95


def cvxpy_by_hand(
    returns: np.ndarray, risk: str, floor: float | None = None, limit: float | None = None
) -> np.ndarray:
    import cvxpy as cp

    count, assets = returns.shape
    w, t, u = cp.Variable(assets), cp.Variable(), cp.Variable(count)
    mean = returns.mean(axis=0) @ w
    constraints = [cp.sum(w) == 1, w >= 0] + ([] if floor is None else [mean >= floor])
    if risk == "cvar":
        measure = t + cp.sum(cp.pos(-returns @ w - t)) / (count * (1 - CONFIDENCE))
    else:
        z = cp.Variable(nonneg=True)
        measure = t - z * np.log(count * (1 - CONFIDENCE))
        constraints += [cp.ExpCone(-returns @ w - t, z * np.ones(count), u), cp.sum(u) <= z]
    objective = cp.Minimize(measure) if limit is None else cp.Maximize(mean)
    cp.Problem(objective, constraints + ([] if limit is None else [measure <= limit])).solve(
        solver="CLARABEL"
    )
    return w.value


def skfolio(returns: np.ndarray, risk: str) -> np.ndarray:
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return MeanRisk(risk_measure=RiskMeasure[risk.upper()]).fit(returns).weights_


def riskfolio(returns: np.ndarray, risk: str) -> np.ndarray:
    import riskfolio

    portfolio = riskfolio.Portfolio(returns=pd.DataFrame(returns))
    portfolio.assets_stats()
    return portfolio.optimization(
        rm={"cvar": "CVaR", "evar": "EVaR"}[risk], obj="MinRisk"
    ).to_numpy()


def pyportfolioopt(returns: np.ndarray, risk: str) -> np.ndarray:
    from pypfopt import EfficientCVaR

    return np.array(
        list(EfficientCVaR(returns.mean(axis=0), pd.DataFrame(returns)).min_cvar().values())
    )


def cvqp(returns: np.ndarray, risk: str, limit: float | None = None) -> np.ndarray:
    """cvqp takes CVaR only as a limit. To minimise it, minimise t subject to CVaR(loss − t) ≤ 0."""
    import cvqp

    count, assets = returns.shape
    rows = np.vstack([np.ones(assets), np.eye(assets)])
    low, high = np.r_[1, np.zeros(assets)], np.r_[1, np.full(assets, np.inf)]
    if limit is not None:
        return cvqp.solve(
            None, -returns.mean(axis=0), -returns, rows, low, high, CONFIDENCE, limit
        ).x
    costs, losses = np.r_[np.zeros(assets), 1], np.c_[-returns, -np.ones(count)]
    return cvqp.solve(
        None, costs, losses, np.c_[rows, np.zeros(assets + 1)], low, high, CONFIDENCE, 0.0
    ).x[:-1]


def fortitudo(returns: np.ndarray, risk: str, floor: float | None = None) -> np.ndarray:
    from fortitudo.tech import MeanCVaR

    assets = returns.shape[1]
    model = MeanCVaR(
        returns, G=-np.eye(assets), h=np.zeros(assets), alpha=CONFIDENCE, options={"demean": False}
    )
    return model.efficient_portfolio(floor)


def skfolio_ten_assets(
    returns: np.ndarray,
    risk: str,
    floor: float = -1.0,
    ridge: float = 1.0,
    mean: list[float] | None = None,
) -> np.ndarray:
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    least_return = {
        "left_inequality": -np.array([mean or returns.mean(axis=0)]),
        "right_inequality": [-floor],
    }
    cardinality = min(10, returns.shape[1])
    model = MeanRisk(
        risk_measure=RiskMeasure.CVAR,
        cvar_beta=0.9,
        l2_coef=ridge,
        cardinality=cardinality,
        solver="SCIP",
        **least_return,
    )
    return model.fit(returns).weights_


def fortitudo_pooling(returns: np.ndarray, views: int = 1, risk: str = "") -> np.ndarray:
    from fortitudo.tech import entropy_pooling

    equal, at_most = conditions(returns, views)
    matrices = []
    for group in filter(None, ([(np.ones(len(returns)), 1.0), *equal], at_most)):
        matrices += [
            np.array([row for row, _ in group]),
            np.array([[target] for _, target in group]),
        ]
    return entropy_pooling(np.full((len(returns), 1), 1 / len(returns)), *matrices)


def skfolio_walk(
    returns: np.ndarray, window: int = 150, every: int = 21, risk: str = "cvar"
) -> np.ndarray:
    from skfolio import RiskMeasure
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import InverseVolatility, MeanRisk

    model = (
        InverseVolatility()
        if risk == "inverse"
        else MeanRisk(risk_measure=RiskMeasure[risk.upper()])
    )
    model.set_params(portfolio_params={"weight_drift": True})
    splits = WalkForward(test_size=every, train_size=window, reduce_test=True)
    return np.asarray(cross_val_predict(model, returns, cv=splits).returns)
