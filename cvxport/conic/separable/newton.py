"""Newton's method on the dual function, inside a proximal point loop."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import daqp
import numpy as np

from cvxport.conic.separable.dual import Dual, Evaluation, Proximal
from cvxport.data.checks import Array

import os
DEBUG = os.environ.get("DEBUG")
def P(n, d): return float(os.environ.get(n, d))
FIRST_WEIGHT = P("FW", 1.0)
WARM_WEIGHT = P("WW", 1e-2)
LAST_WEIGHT = P("LW", 1e-5)
SHRINK = P("SH", 0.1)
ACCURATE = 1e-10
ROUGH = P("RO", 1e-2)
DAMPING = P("DA", 1e-2)
CURV = P("CU", 0.5)


class Iterate(NamedTuple):
    multipliers: Array
    x: Array
    radii: Array


class ProximalNewton:
    def __init__(self, dual: Dual, start: Iterate | None, check_time: Callable[[], None]) -> None:
        self.dual, self.check_time = dual, check_time
        self.steps = self.evaluations = 0
        count = len(dual.low)
        coefficients = np.abs(dual.G[1:])
        table = dual.table.reshape(4, -1, *dual.origins.shape)
        self.limits = np.full(dual.norm_weights.shape[1], np.inf)
        for j, w in enumerate(dual.norm_weights.T):
            rows = np.flatnonzero(w)
            if len(rows) and w[0] == 0 and not coefficients[rows - 1].any() and (dual.norm_weights[rows] != 0).sum() == len(rows):
                self.limits[j] = (dual.b[rows] / w[rows]).min()
        self.is_fixed = np.isfinite(self.limits) & (self.limits > 0)
        radii = np.where(self.is_fixed, self.limits, 1.0)
        mixing = dual.mixing(radii)
        sizes = np.abs(table[1:]).sum(axis=0).max(axis=1)
        curved = np.flatnonzero(mixing[1:].any(axis=1))
        coefficients[curved] += mixing[1 + curved] @ sizes
        costs = np.abs(dual.G[0]) + mixing[0] @ sizes
        typical = np.median(costs[costs > 0]) if costs.any() else 1.0
        means = coefficients.sum(axis=1) / np.maximum(np.count_nonzero(coefficients, axis=1), 1)
        means[means == 0] = 1.0
        self.scales = typical * np.maximum((coefficients / means[:, None]).max(axis=0, initial=0), 1.0)
        self.own = 2 * table[2, 0].min(axis=0)
        self.diagonal = coefficients**2 @ (1 / np.maximum(self.scales, self.own))
        self.diagonal[self.diagonal == 0] = 1.0
        self.coefficients = coefficients
        self.squares = coefficients**2
        self.curvatures = 2 * table[2].min(axis=1) + 0.75 * table[3].min(axis=1)
        self.typical = typical
        self.weight = FIRST_WEIGHT if start is None else WARM_WEIGHT
        self.start = start or Iterate(np.zeros(len(means)), np.zeros(count).clip(dual.low, dual.high), radii)
        self.start = self.start._replace(radii=np.where(self.is_fixed, radii, self.start.radii))
        self.damping = DAMPING

    def rounds(self, most_steps: int) -> Iterator[tuple[Evaluation, Array]]:
        multipliers, centre, radii = self.start
        tolerance = ROUGH
        last = None
        while self.steps < most_steps:
            self.steps += 1
            own = np.append(1.0, multipliers) @ self.dual.mixing(radii) @ self.curvatures
            w = self.weight * self.scales
            proximal = Proximal(w * w / (w + P("OW", 1) * own), centre, radii)
            if P("DG", 1): self.diagonal = self.squares @ (1 / (proximal.weights + own + self.scales * P("DF", 0))) + 1e-100
            self.sizes = self.coefficients @ np.abs(centre).clip(1e-3) + np.abs(self.dual.b[1:]) + 1e-300
            at, error = self._maximise(multipliers, proximal, tolerance, most_steps)
            self.at, self.radii = at, radii
            slopes = proximal.weights * np.abs(at.x - centre)
            size = self.scales @ np.abs(at.x).clip(1e-3)
            move = slopes @ (1 + np.abs(at.x)) / size
            weights = np.append(1.0, at.multipliers) @ self.dual.norm_weights
            move += (weights * ~self.is_fixed) @ np.abs(at.norms * (1 + 1e-8) - radii) / size
            if DEBUG: print(f"round w={self.weight:.0e} steps {self.steps} ev {self.evaluations} err {error:.1e} move {move:.1e} obj {at.objective:.10g} moving {len(at.moving)}", radii, at.norms)
            if error <= ACCURATE and move <= 1e-10 and (self.is_fixed | (at.norms <= radii) | (weights == 0)).all():
                yield at, radii
            tolerance = max(min(tolerance * SHRINK, move * ROUGH), ACCURATE)
            self.weight = max(self.weight * SHRINK, LAST_WEIGHT)
            multipliers, centre = at.multipliers, at.x
            logs = np.log(radii); change = np.log(at.norms.clip(1e-3 * radii)) + 1e-8 - logs
            factor = np.ones(len(radii))
            if last is not None:
                with np.errstate(all="ignore"):
                    factor = np.nan_to_num((logs - last[0]) / (last[1] - change), nan=1.0)
                factor = np.where(factor > 0, factor, 2).clip(0.5, 100)
                factor = np.minimum(factor, np.maximum(1, 1 / (np.abs(change) + 1e-300)))
            last = logs, change
            radii = np.where(self.is_fixed, radii, np.exp(logs + factor * change).clip(1e-12))

    def _maximise(self, multipliers, proximal, tolerance, most_steps):
        dual = self.dual
        at = dual.at(multipliers, proximal)
        while True:
            self.check_time()
            is_free = ~dual.is_inequality | (at.multipliers > 0) | (at.gradient > 0)
            rows = np.flatnonzero(is_free)
            error = np.abs(at.gradient / self.sizes)[rows].max(initial=0)
            if error <= tolerance or self.steps >= most_steps:
                return at, error
            self.steps += 1
            hessian = dual.hessian(at, proximal.radii, rows)
            hessian[np.diag_indices(len(rows))] += self.diagonal[rows] * self.damping * min(error, 1) + 1e-14 * hessian.diagonal()
            least = np.where(dual.is_inequality, -at.multipliers, -np.inf)
            direction = np.zeros(len(is_free))
            direction[rows] = _box_qp(hessian, at.gradient[rows], least[rows])
            at, length = self._line_search(at, direction, proximal)
            if DEBUG == "2": print(f"   err {error:.1e} row {rows[np.abs(at.gradient / self.sizes)[rows].argmax()]} len {length:.2g} damp {self.damping:.0e} rows {len(rows)} moving {len(at.moving)} ev {self.evaluations}")
            self.damping = min(max(self.damping * (P("DN", 0.2) if length == 1 else min(P("UP", 2) / length**P("UE", 0.5), 1e3)), P("DM", 1e-8)), 1e3)

    def _line_search(self, start, direction, proximal):
        initial = start.gradient @ direction
        noise = 1e-14 * (abs(start.value) + np.abs(start.multipliers) @ self.sizes)
        if initial <= 0:
            if DEBUG: print("not ascent")
            return start, 1e-3
        low, high, length = 0.0, 1.0, 1.0
        at_low = start
        for _ in range(20):
            self.evaluations += 1
            at = self.dual.at(start.multipliers + length * direction, proximal)
            slope = at.gradient @ direction
            if slope >= 0:
                if length == 1 or slope <= CURV * initial:
                    break
                low, at_low = length, at
            else:
                if at.value - start.value >= 1e-4 * length * initial - noise and (length * initial > noise or -slope < CURV * initial):
                    break
                high, at_high = length, at
            rising, falling = at_low.gradient @ direction, at_high.gradient @ direction
            width = high - low
            mean = ((at_high.value - at_low.value) / width - falling) / (rising - falling)
            mean = min(max(mean, 1e-3), 1 - 1e-3) if length * initial > 100 * noise else 0.5
            half = min(mean, 1 - mean)
            length = low + width * (mean - half + 2 * half * rising / (rising - falling))
        return at, length


def _box_qp(hessian, gradient, least):
    scale = 1 / np.sqrt(hessian.diagonal())
    size = np.abs(gradient * scale).max()
    count = len(gradient)
    lower = (least / scale / size).clip(-1e30)
    x, _, flag, _ = daqp.solve(hessian * np.outer(scale, scale), -gradient * scale / size, np.empty((0, count)), np.full(count, 1e30), lower, np.zeros(count, np.int32), primal_tol=1e-10, eps_prox=0, zero_tol=1e-16)
    if DEBUG and (x < lower - 1e-9).any(): print("infeasible qp", (x - lower).min())
    if flag < 1:
        if DEBUG: print("daqp", flag)
        x = gradient * scale / size
    return np.where(x <= lower + 1e-10 * np.abs(lower), least, x * scale * size)
