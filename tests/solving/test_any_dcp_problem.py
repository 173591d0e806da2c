"""Every atom, constraint and attribute that CVXPY has, each in a small problem, against
``problem.solve()``.

A row of a table is a function whose parameters name the variables it wants from ``VARIABLES``. The
first word of its key is the name in CVXPY that it covers.
"""

import inspect
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.transforms import indicator, scalarize
from cvxpy.transforms.partial_optimize import partial_optimize

import cvxport as cx
from tests.reference import solve_reference

RANDOM = np.random.default_rng(3)
A, B = RANDOM.normal(size=(3, 4)), RANDOM.normal(size=(3, 3))
C = B + 1j * RANDOM.normal(size=(3, 3))
Q = A.T @ A + np.eye(4)
c = np.array([0.5, -1.0, 0.3, 0.8])
RETURNS = RANDOM.normal(np.linspace(0.001, 0.008, 4), np.linspace(0.01, 0.04, 4), (60, 4))
MEAN = RETURNS.mean(axis=0)
PATTERN = ([0, 1, 2, 2], [1, 0, 0, 2])
DEFINITE = np.array([[2.0, 0.3, -0.2], [0.3, 1.5, 0.1], [-0.2, 0.1, 1.2]])
TWIST = np.array([[0, 0.2j, 0], [-0.2j, 0, 0.1j], [0, -0.1j, 0]])

#: Each entry stays within RADIUS of its centre. So x, s and P are positive, S, U, V, W, H and G are
#: positive definite, and y has entries on both sides of zero and of the usual kinks. Variables
#: without a centre are free.
RADIUS = 0.25
VARIABLES = {
    "s": (np.array(1.2), {"nonneg": True}),
    "t": (np.array(0.4), {}),
    "x": (np.array([0.7, 1.0, 1.4, 0.9]), {}),
    "y": (np.array([-1.1, 0.1, 0.9, -0.2]), {}),
    "P": (np.abs(A) + 0.5, {}),
    "X": (A, {}),
    "M": (B, {}),
    "T": (RANDOM.normal(size=(2, 3, 2)), {}),
    "S": (DEFINITE, {"symmetric": True}),
    "U": (DEFINITE[:2, :2], {"symmetric": True}),
    "V": (DEFINITE[1:, 1:], {"symmetric": True}),
    "W": (np.eye(4) + Q / 4, {"symmetric": True}),
    "z": (C[0], {"complex": True}),
    "Z": (C, {"complex": True}),
    "H": (DEFINITE + TWIST, {"hermitian": True}),
    "G": ((DEFINITE + TWIST)[:2, :2], {"hermitian": True}),
}


def parameter(value, **attributes):
    return cp.Parameter(np.shape(value), value=value, **attributes)


def sparse_parameter():
    leaf = cp.Parameter((3, 3), sparsity=PATTERN)
    leaf.value_sparse = sp.coo_array(([1.0, -2.0, 0.5, 3.0], PATTERN), shape=(3, 3))
    return leaf


def support(shape, region, direction):
    member = cp.Variable(shape)
    return cp.suppfunc(member, region(member))(direction)


def least_over_inner(outer, objective, constraints, sense=cp.Minimize):
    inner = cp.Variable(4)
    return partial_optimize(
        cp.Problem(sense(objective(inner)), constraints(inner)), [inner], [outer], "CLARABEL"
    )


def of_a_matrix(name, axis, keepdims, P):
    return getattr(cp, name)(P, axis=axis, keepdims=keepdims)


def long_only(w):
    return [cp.sum(w) == 1, w >= 0]


AFFINE = {
    "AddExpression broadcast": lambda X, y, t: X + y + t,
    "MulExpression both sides": lambda X: B @ X @ Q,
    "operators divide and negate": lambda y: -y / c,
    "operators slice": lambda X: X[::-1, 1:3],
    "operators fancy index": lambda X: X[[0, 2, 2], [1, 3, 3]],
    "operators mask": lambda X: X[A > 0],
    "operators index N-d": lambda T: T[1, :, None, ::-1],
    "operators conjugate transpose": lambda Z: Z.H @ C,
    "bmat": lambda X, M: cp.bmat([[X, M], [A, M.T]]),
    "broadcast_to": lambda y: cp.broadcast_to(y, (2, 3, 4)),
    "concatenate": lambda X, M: cp.concatenate([X, M], axis=1),
    "concatenate N-d": lambda T: cp.concatenate([T, -2 * T], axis=2),
    "concatenate flat": lambda X, y: cp.concatenate([X, y], axis=None),
    "conj": lambda z: cp.conj(z),
    "conv": lambda y: cp.conv(c, y),
    "convolve": lambda y: cp.convolve(c, y),
    "cumsum": lambda y: cp.cumsum(y),
    "cumsum axis": lambda X: cp.cumsum(X, axis=1),
    "cumsum N-d": lambda T: cp.cumsum(T, axis=2),
    "cumsum complex": lambda z: cp.cumsum(z),
    "deep_flatten": lambda X, y: cp.deep_flatten([X, [y]]),
    "diag of a vector": lambda y: cp.diag(y),
    "diag of a matrix": lambda M: cp.diag(M),
    "diag offset": lambda M: cp.diag(cp.diag(M, k=1), k=-1),
    "diff": lambda y: cp.diff(y, k=2),
    "diff axis": lambda X: cp.diff(X, axis=1),
    "einsum": lambda X: cp.einsum("ij,jk->ik", X, Q),
    "einsum N-d": lambda T: cp.einsum("iji->j", T),
    "hermitian_wrap": lambda Z: cp.hermitian_wrap(Z + Z.H),
    "hstack": lambda y, t: cp.hstack([y, t, 1.0]),
    "imag": lambda Z: cp.imag(C @ Z),
    "kron left": lambda U: cp.kron(U, A),
    "kron right": lambda X: cp.kron(B, X),
    "linearize": lambda y: (setattr(y, "value", c), cp.linearize(cp.sum_squares(y)))[1],
    "matmul": lambda y: cp.matmul(A, y),
    "matmul N-d": lambda T: cp.matmul(B, T),
    "matmul sparse array": lambda y: sp.csr_array(A * (A > 0)) @ y,
    "matmul sparse matrix": lambda X: X @ sp.csc_matrix(np.triu(Q)),
    "matmul parameter": lambda y: parameter(A) @ y,
    "matmul parameters, not DPP": lambda y: parameter(B) @ parameter(A) @ y,
    "matmul complex parameter": lambda z: parameter(C, complex=True) @ z,
    "matmul symmetric parameter": lambda y: parameter(Q, symmetric=True) @ y,
    "matmul diagonal parameter": lambda y: parameter(np.diag(c), diag=True) @ y,
    "matmul sparse parameter": lambda X: sparse_parameter() @ X,
    "mean": lambda X: cp.mean(X),
    "mean axis": lambda X: cp.mean(X, axis=1, keepdims=True),
    "moveaxis": lambda T: cp.moveaxis(T, [0], [2]),
    "multiply": lambda X: cp.multiply(c, X),
    "multiply sparse": lambda X: cp.multiply(sp.csr_array(A * (A > 0)), X),
    "multiply callback": lambda y: cp.multiply(cp.CallbackParam(lambda: c, (4,)), y),
    "operators add sparse": lambda M: M + sp.eye_array(3),
    "outer": lambda y: cp.outer(y, c),
    "partial_trace": lambda W: cp.partial_trace(W, (2, 2), axis=1),
    "partial_transpose": lambda W: cp.partial_transpose(W, (2, 2)),
    "permute_dims": lambda T: cp.permute_dims(T, (1, 2, 0)),
    "promote": lambda t: cp.promote(t, (2, 3)),
    "psd_wrap": lambda S: cp.psd_wrap(S),
    "real": lambda Z: cp.real(C @ Z),
    "reshape C": lambda X: cp.reshape(X, (2, 6), order="C"),
    "reshape F": lambda T: cp.reshape(T, (4, 3), order="F"),
    "scalar_product": lambda X: cp.scalar_product(A, X),
    "skew_symmetric_wrap": lambda M: cp.skew_symmetric_wrap(M - M.T),
    "squeeze": lambda T: cp.squeeze(T[:1]),
    "stack": lambda X: cp.stack([X, A, -X], axis=1),
    "sum": lambda X: cp.sum(X),
    "sum axis": lambda X: cp.sum(X, axis=0, keepdims=True),
    "sum N-d": lambda T: cp.sum(T, axis=(0, 2)),
    "swapaxes": lambda T: cp.swapaxes(T, 0, 1),
    "symmetric_wrap": lambda M: cp.symmetric_wrap(M + M.T),
    "trace": lambda M: cp.trace(M),
    "trace of a product": lambda M: cp.trace(B @ M),
    "trace complex": lambda H: cp.trace(C @ H),
    "transpose": lambda X: cp.transpose(X),
    "transpose N-d": lambda T: cp.transpose(T, (2, 0, 1)),
    # CVXPY declares this a column and evaluates it as a flat vector, which then broadcasts wrongly.
    "upper_tri": lambda M: cp.upper_tri(M),
    "vdot": lambda z: cp.vdot(C[1], z),
    "vec": lambda X: cp.vec(X, order="F"),
    "vec_to_upper_tri": lambda y: cp.vec_to_upper_tri(y[:3]),
    "vec_to_upper_tri strict": lambda y: cp.vec_to_upper_tri(y[:3], strict=True),
    "vstack": lambda X, y: cp.vstack([X, y]),
}

ELEMENTWISE = {
    "abs": lambda y: cp.abs(y),
    "abs N-d": lambda T: cp.abs(T),
    "abs complex": lambda Z: cp.abs(Z),
    "entr": lambda x: cp.entr(x),
    "entr matrix": lambda P: cp.entr(P),
    "exp": lambda y: cp.exp(y),
    "exp N-d": lambda T: cp.exp(T),
    "huber": lambda y: cp.huber(y, 0.5),
    "huber parameter": lambda X: cp.huber(X, parameter(0.5, nonneg=True)),
    "inv_pos": lambda x: cp.inv_pos(x),
    "kl_div": lambda x, y: cp.kl_div(x, y + 2),
    "kl_div broadcast": lambda P, s: cp.kl_div(P, s),
    "log": lambda x: cp.log(x),
    "log1p": lambda x: cp.log1p(x),
    "log_normcdf": lambda y: cp.log_normcdf(y),
    "loggamma": lambda x: cp.loggamma(x),
    "logistic": lambda X: cp.logistic(X),
    "maximum": lambda X, y, t: cp.maximum(X, y, t),
    "minimum": lambda X, y: cp.minimum(X, y, 0.5),
    "neg": lambda y: cp.neg(y),
    "pos": lambda y: cp.pos(y),
    **{
        f"power {p:.4g} {approx=}": lambda x, p=p, approx=approx: cp.power(x, p, approx=approx)
        for p in (-2, -0.5, 0, 1 / 3, 1, 1.5, 2, 3)
        for approx in (True, False)
    },
    "power even": lambda y: cp.power(y, 4),
    "power even approx=False": lambda y: cp.power(y, 4, approx=False),
    "power N-d": lambda T: cp.power(T, 2),
    "power matrix approx=False": lambda P: cp.power(P, 0.7, approx=False),
    "power irrational approx=False": lambda x: cp.power(x, np.pi, approx=False),
    "rel_entr": lambda x, y: cp.rel_entr(x, y + 2),
    "scalene": lambda y: cp.scalene(y, 2, 0.5),
    "sqrt": lambda x: cp.sqrt(x),
    "square": lambda X: cp.square(X),
    "xexp": lambda s: cp.xexp(s),
    # The optimum is on the edge of the domain, where rounding can put the argument outside it.
    "entr at zero": lambda y: cp.entr(y[1]) - 30 * y[1],
    "kl_div at zero": lambda y: cp.kl_div(y[1], 0.2) + 30 * y[1],
    "power at zero": lambda y: cp.power(y[1], 1.5) + 3 * y[1],
    "power at zero approx=False": lambda y: cp.power(y[1], 1.5, approx=False) + 3 * y[1],
    "rel_entr at zero": lambda y, x: cp.rel_entr(y[1], x[0]) + 30 * y[1],
}

REDUCTIONS = {
    **{
        f"{name} {axis=} {keepdims=}": partial(of_a_matrix, name, axis, keepdims)
        for name in (
            "geo_mean",
            "log_sum_exp",
            "max",
            "min",
            "norm1",
            "norm_inf",
            "ptp",
            "std",
            "sum_squares",
        )
        for axis, keepdims in [(None, False), (1, True)]
    },
    **{
        f"{name} N-d": lambda T, name=name: getattr(cp, name)(T, axis=2)
        for name in ("cummax", "log_sum_exp", "max", "min", "norm1", "norm_inf", "sum_squares")
    },
    "cummax": lambda y: cp.cummax(y),
    "cummax axis": lambda X: cp.cummax(X, axis=1),
    "cvar": lambda y: cp.cvar(y, 0.6),
    "dotsort": lambda y: cp.dotsort(y, c[:3]),
    "dotsort parameter": lambda X: cp.dotsort(X, parameter(c)),
    "geo_mean weights": lambda x: cp.geo_mean(x, [1, 2, 0, 3]),
    "geo_mean approx=False": lambda x: cp.geo_mean(x, [1, np.pi, 2, 0.5], approx=False),
    "geo_mean axis approx=False": lambda P: cp.geo_mean(P, axis=0, approx=False),
    "harmonic_mean": lambda x: cp.harmonic_mean(x),
    "inv_prod": lambda x: cp.inv_prod(x),
    "inv_prod approx=False": lambda x: cp.inv_prod(x, approx=False),
    "mixed_norm": lambda X: cp.mixed_norm(X, 2, 1),
    "mixed_norm 1 inf": lambda X: cp.mixed_norm(X, 1, "inf"),
    **{f"norm vector {p}": lambda y, p=p: cp.norm(y, p) for p in (1, 2, 3, "inf")},
    **{f"norm matrix {p}": lambda X, p=p: cp.norm(X, p) for p in (1, 2, "inf", "fro", "nuc")},
    **{f"norm complex {p}": lambda z, p=p: cp.norm(z, p) for p in (1, 2, "inf")},
    "norm axis": lambda X: cp.norm(X, 2, axis=1, keepdims=True),
    "norm2": lambda X: cp.norm2(X, axis=0),
    **{
        f"pnorm {p:.4g} {approx=}": lambda x, p=p, approx=approx: cp.pnorm(x, p, approx=approx)
        for p in (-1, 0.5, 1.5)
        for approx in (True, False)
    },
    "pnorm matrix": lambda X: cp.pnorm(X, 3),
    "quad_form": lambda y: cp.quad_form(y, Q),
    "quad_form concave": lambda y: cp.quad_form(y, -Q),
    "quad_form singular": lambda y: cp.quad_form(y, np.outer(c, c)),
    "quad_form assumed": lambda y: cp.quad_form(y - c, Q, assume_PSD=True),
    "quad_form sparse": lambda y: cp.quad_form(y, sp.diags_array(c**2).tocsc()),
    "quad_form parameter": lambda y: cp.quad_form(y, parameter(Q, PSD=True)),
    "quad_form variable matrix": lambda W: cp.quad_form(c, W),
    "quad_form complex": lambda z: cp.quad_form(z, DEFINITE + TWIST),
    "quad_over_lin": lambda X, s: cp.quad_over_lin(X, s),
    "quad_over_lin constant": lambda y: cp.quad_over_lin(y, 2),
    "quad_over_lin axis": lambda X, s: cp.quad_over_lin(X, s, axis=0),
    "quad_over_lin complex": lambda z, s: cp.quad_over_lin(z, s),
    "sum_largest": lambda X: cp.sum_largest(X, 3),
    "sum_largest fraction": lambda y: cp.sum_largest(y, 1.5),
    "sum_largest axis": lambda X: cp.sum_largest(X, 2, axis=1),
    "sum_smallest": lambda y: cp.sum_smallest(y, 2),
    "sum_smallest axis": lambda X: cp.sum_smallest(X, 2, axis=0, keepdims=True),
    "sum_squares complex": lambda Z: cp.sum_squares(Z),
    "tv": lambda y: cp.tv(y),
    "tv matrices": lambda X, P: cp.tv(X, P),
    "var": lambda y: cp.var(y, ddof=1),
}

SPECTRAL = {
    "lambda_max": lambda S: cp.lambda_max(S),
    "lambda_max not declared symmetric": lambda M: cp.lambda_max(M + M.T),
    "lambda_max complex": lambda H: cp.lambda_max(H),
    "lambda_min": lambda S: cp.lambda_min(S),
    "lambda_min complex": lambda H: cp.lambda_min(H),
    "lambda_sum_largest": lambda S: cp.lambda_sum_largest(S, 2),
    "lambda_sum_largest fraction": lambda S: cp.lambda_sum_largest(S, 1.5),
    "lambda_sum_largest complex": lambda H: cp.lambda_sum_largest(H, 2),
    "lambda_sum_smallest": lambda S: cp.lambda_sum_smallest(S, 2),
    "log_det": lambda S: cp.log_det(S),
    "log_det complex": lambda H: cp.log_det(H),
    "matrix_frac": lambda y, S: cp.matrix_frac(y[:3], S),
    "matrix_frac matrix": lambda X, S: cp.matrix_frac(X, S),
    "matrix_frac constant": lambda y: cp.matrix_frac(y, Q),
    "matrix_frac complex": lambda z, H: cp.matrix_frac(z, H),
    "normNuc": lambda X: cp.normNuc(X),
    "normNuc complex": lambda Z: cp.normNuc(Z),
    "quantum_cond_entr": lambda U: cp.quantum_cond_entr(U, (2, 1)),
    "quantum_rel_entr": lambda U, V: cp.quantum_rel_entr(U, V),
    "quantum_rel_entr constant": lambda U: cp.quantum_rel_entr(U, np.eye(2)),
    "sigma_max": lambda X: cp.sigma_max(X),
    "sigma_max complex": lambda Z: cp.sigma_max(Z),
    "tr_inv": lambda S: cp.tr_inv(S),
    "von_neumann_entr": lambda S: cp.von_neumann_entr(S),
    "von_neumann_entr complex": lambda G: cp.von_neumann_entr(G),
    "von_neumann_entr quadrature": lambda U: cp.von_neumann_entr(U, (3, 3)),
}

TRANSFORMS = {
    "perspective": lambda y, s: cp.perspective(cp.sum_squares(y), s),
    "perspective concave": lambda x, s: cp.perspective(cp.sum(cp.log(x)), s),
    "perspective semidefinite": lambda S, s: cp.perspective(cp.lambda_max(S), s),
    "perspective recession": lambda y, s: cp.perspective(cp.norm(y - c), s, f_recession=cp.norm(y)),
    "perspective of cvar": lambda y, s: cp.perspective(cx.cvar(y - c, 50 * RETURNS), s),
    "perspective of variance": lambda y, s: cp.perspective(
        cx.variance(y, cx.Scenarios(50 * RETURNS)), s
    ),
    "suppfunc ball": lambda y: support(4, lambda m: [cp.norm(m - c) <= 0.5], y),
    "suppfunc polytope": lambda y: support(4, long_only, y),
    "suppfunc exponential": lambda x: support(4, lambda m: [cp.log_sum_exp(m) <= 1, m >= -3], x),
    "suppfunc semidefinite": lambda S: support(
        (3, 3), lambda m: [m >> 0, m == m.T, cp.trace(m) == 1], S
    ),
    "suppfunc of cvar": lambda y: support(
        4, lambda m: [*long_only(m), cx.cvar(m, RETURNS) <= 0.03], y
    ),
    "indicator": lambda y: indicator([cp.sum(y) == 0, cp.norm(y) <= 1.4]) + c @ y,
    "indicator of cvar": lambda x: indicator([cx.cvar(x, RETURNS) <= 0.09]) - 100 * MEAN @ x,
    "indicator of evar": lambda x: indicator([cx.evar(x, RETURNS) <= 0.09]) - 100 * MEAN @ x,
    "partial_optimize": lambda y: least_over_inner(y, lambda u: cp.norm1(u - y), long_only),
    "partial_optimize concave": lambda x: least_over_inner(
        x, lambda u: cp.sum(cp.sqrt(u)), lambda u: [u <= x, cp.sum(u) <= 3], cp.Maximize
    ),
    "partial_optimize of cvar": lambda y: least_over_inner(
        y, lambda u: cx.cvar(u + y, 50 * RETURNS), long_only
    ),
    "partial_optimize limit on volatility": lambda y: least_over_inner(
        y, lambda u: cp.norm(u - y), lambda u: [cx.volatility(u, cx.Scenarios(RETURNS)) <= 0.01]
    ),
    "weighted_sum": lambda y: scalarize.weighted_sum(two_goals(y), [1, 2]).expr,
    "max of objectives": lambda y: scalarize.max(two_goals(y), [1, 2]).expr,
    "log_sum_exp of objectives": lambda y: scalarize.log_sum_exp(two_goals(y), [1, 2]).expr,
    "targets_and_priorities": lambda y: (
        scalarize.targets_and_priorities(two_goals(y), [1, 2], [1, 1], [9, 9]).expr
    ),
}


def two_goals(y):
    return [cp.Minimize(cp.sum_squares(y)), cp.Minimize(cp.norm1(y - c))]


ATOMS = AFFINE | ELEMENTWISE | REDUCTIONS | SPECTRAL | TRANSFORMS

#: With approx=True, CVXPY optimises with the exponent rounded to a fraction, and may evaluate
#: without rounding.
ROUNDED = {
    "power": lambda x, approx: cp.power(x, 1.333, approx=approx),
    "power coarse": lambda x, approx: cp.power(x, 1.37, max_denom=4, approx=approx),
    "pnorm coarse": lambda x, approx: cp.pnorm(x, np.e, max_denom=4, approx=approx),
    "geo_mean coarse": lambda x, approx: cp.geo_mean(
        x, [1, np.pi, 2, 0.5], max_denom=16, approx=approx
    ),
}

#: Each of these is added to the problem of moving its variables as far as possible in a fixed
#: direction.
CONSTRAINTS = {
    "Equality": lambda X: [cp.sum(X, axis=0) == A.sum(axis=0)],
    "Equality complex": lambda z: [cp.sum(z) == C[0].sum() + 0.1j],
    "Equality N-d": lambda T: [cp.sum(T, axis=0) == VARIABLES["T"][0].sum(axis=0)],
    "Equality repeated": lambda x: [cp.sum(x) == 4] * 2 + [2 * cp.sum(x) == 8],
    "Inequality broadcast": lambda P, s: [s + 2.5 >= P, s - 0.5 <= P],
    "Inequality sparse": lambda X: [sp.csr_array(np.triu(B)) @ X <= sp.csr_array(np.triu(B) @ A)],
    "Inequality infinite": lambda x: [x <= np.array([np.inf, 1.0, np.inf, 1.0])],
    "Zero": lambda x: [cp.Zero(cp.sum(x) - 4)],
    "NonNeg": lambda x: [cp.NonNeg(cp.sqrt(x) - 0.9)],
    "NonPos": lambda x: [cp.NonPos(cp.square(x) - 1.5)],
    "SOC": lambda s, y: [cp.SOC(s, y)],
    "SOC axis=0": lambda x, X: [
        cp.SOC(x - VARIABLES["x"][0] + np.linalg.norm(A, axis=0), X, axis=0)
    ],
    "SOC axis=1": lambda X: [cp.SOC(cp.Constant(np.linalg.norm(A, axis=1)), X, axis=1)],
    "SOC complex": lambda s, z: [cp.SOC(s - 1.5 + np.linalg.norm(C[0]), z)],
    "PSD": lambda S: [S >> 1.2 * np.eye(3), S << 2.2 * np.eye(3)],
    "PSD not symmetric": lambda M: [cp.PSD(M - B)],
    "PSD complex": lambda H: [H >> 1.1 * np.eye(3)],
    "PSD batch": lambda U, V: [cp.PSD(cp.stack([U, V]) - 1.3 * np.eye(2))],
    "ExpCone": lambda t, s, x: [cp.ExpCone(t, s, x[2])],
    "ExpCone matrix": lambda X, P: [cp.ExpCone(X - A, np.ones((3, 4)), P - np.abs(A) + 0.5)],
    "PowCone3D": lambda x, s: [cp.PowCone3D(x[0], x[1], s, 0.3)],
    "PowCone3D vector": lambda x, y: [cp.PowCone3D(x, x[::-1], y, [0.2, 0.4, 0.5, 0.9])],
    "PowCone3DApprox": lambda x, s: [cp.PowCone3DApprox(x[0], x[1], s, 0.25)],
    "PowConeND": lambda x, s: [cp.PowConeND(x, s, np.array([0.1, 0.2, 0.3, 0.4]))],
    "PowConeND axis=0": lambda P, x: [cp.PowConeND(P, x, np.full((3, 4), 1 / 3), axis=0)],
    "PowConeND axis=1": lambda P, x: [cp.PowConeND(P, x[:3], np.full((3, 4), 1 / 4), axis=1)],
    "RelEntrConeQuad": lambda x, y: [cp.RelEntrConeQuad(x[:2], x[2:], y[[3, 1]], 3, 3)],
    "FiniteSet": lambda x: [cp.FiniteSet(x, [0.5, 0.8, 1.1, 1.5])],
    "FiniteSet ineq_form": lambda x: [cp.FiniteSet(x, [0.5, 0.8, 1.1, 1.5], ineq_form=True)],
    "FiniteSet one value": lambda x: [cp.FiniteSet(x[0] + x[1], [1.6])],
    "FiniteSet parameter": lambda x: [cp.FiniteSet(x, parameter(np.array([0.5, 0.8, 1.1, 1.5])))],
    "FiniteSet matrix": lambda X: [cp.FiniteSet(X[:2, :2] - A[:2, :2], [-0.1, 0.2, 3])],
    "FiniteSet with cvar": lambda x: [
        cp.FiniteSet(x, [0.5, 0.8, 1.1, 1.5]),
        cx.cvar(x, RETURNS) <= 0.09,
    ],
}

LOGIC = {
    "And": lambda a, b: cp.logic.And(a, b),
    "Not": lambda a, b: cp.logic.Not(a) + b,
    "Or": lambda a, b: cp.logic.Or(a, b),
    "Xor": lambda a, b: cp.logic.Xor(a, b, a & b),
    "iff": lambda a, b: cp.logic.iff(a, b),
    "implies": lambda a, b: cp.logic.implies(a, b),
    "operators logic": lambda a, b: (a & ~b) | (a ^ ~b),
}

ATTRIBUTES = {
    **{
        name: partial(cp.Variable, (3, 3), **{name: True})
        for name in (
            *(
                "nonneg",
                "nonpos",
                "pos",
                "neg",
                "complex",
                "imag",
                "symmetric",
                "diag",
                "PSD",
                "NSD",
                "hermitian",
            ),
            *("boolean", "integer"),
        )
    },
    **{
        f"{name} scalar": partial(cp.Variable, **{name: True})
        for name in ("neg", "complex", "imag", "integer")
    },
    **{
        f"{name} 1 by 1": partial(cp.Variable, (1, 1), **{name: True})
        for name in ("diag", "PSD", "hermitian")
    },
    **{
        f"{name} N-d": partial(cp.Variable, (2, 2, 2), **{name: True})
        for name in ("nonneg", "symmetric", "PSD")
    },
    "boolean N-d": lambda: cp.Variable((2, 2, 2), boolean=True),
    "boolean in part": lambda: cp.Variable(4, boolean=[(0, 2)]),
    "boolean in part of a matrix": lambda: cp.Variable((3, 3), boolean=PATTERN),
    "integer in part": lambda: cp.Variable(4, integer=[(1, 3)]),
    "integer in part of a matrix": lambda: cp.Variable((3, 3), integer=PATTERN),
    "integer and boolean in parts": lambda: cp.Variable(4, integer=[(1, 3)], boolean=[(0,)]),
    "integer nonneg": lambda: cp.Variable(4, integer=True, nonneg=True),
    "integer bounds": lambda: cp.Variable(4, integer=True, bounds=[-0.5, 1.5]),
    "sparsity": lambda: cp.Variable((3, 3), sparsity=PATTERN),
    "sparsity nonneg": lambda: cp.Variable((3, 3), sparsity=PATTERN, nonneg=True),
    "sparsity bounds": lambda: cp.Variable((3, 3), sparsity=PATTERN, bounds=[-0.5, 0.5]),
    "diag nonneg": lambda: cp.Variable((3, 3), diag=True, nonneg=True),
    "symmetric bounds": lambda: cp.Variable((3, 3), symmetric=True, bounds=[-0.5, 0.5]),
    "bounds": lambda: cp.Variable(4, bounds=[-0.5, 0.5]),
    "bounds arrays": lambda: cp.Variable((3, 4), bounds=[A - 0.5, A + 0.5]),
    "bounds one side": lambda: cp.Variable(4, bounds=[None, 0.5]),
    "bounds infinite": lambda: cp.Variable(4, bounds=[np.array([-np.inf, 0, -np.inf, 1]), np.inf]),
    "bounds equal": lambda: cp.Variable(4, bounds=[c, c]),
    "bounds parameters": lambda: cp.Variable(4, bounds=[parameter(-0.5), parameter(np.abs(c))]),
    "bounds expressions": lambda: cp.Variable(4, bounds=[-2 * parameter(0.25), parameter(c) + 1]),
}

DEGENERATE = {
    "nothing at all": lambda: cp.Problem(cp.Minimize(0)),
    "a constant": lambda: cp.Problem(cp.Maximize(3.5)),
    "a constant atom": lambda: cp.Problem(cp.Minimize(cp.norm(c)), [cp.Constant(1) <= 2]),
    "a constant measure": lambda: cp.Problem(cp.Minimize(cx.cvar(np.full(4, 0.25), RETURNS))),
    "parameters only": lambda: cp.Problem(
        cp.Minimize(cp.sum_squares(parameter(c))), [parameter(1.0) >= 0]
    ),
    "feasibility": lambda: cp.Problem(cp.Minimize(0), long_only(cp.Variable(4))),
    "integer feasibility": lambda: cp.Problem(
        cp.Minimize(0), long_only(cp.Variable(4, integer=True))
    ),
    "no constraints": lambda: cp.Problem(cp.Minimize(cp.sum_squares(A.T @ cp.Variable(3) - c))),
    "an optimum of zero": lambda: cp.Problem(cp.Minimize(cp.norm(cp.Variable(4) - c))),
    "a variable without effect": lambda: cp.Problem(cp.Minimize(0 * cp.Variable() + 1)),
    "equations only": lambda: cp.Problem(cp.Minimize(c @ (v := cp.Variable(4))), [Q @ v == c]),
    "a constraint that is True": lambda: cp.Problem(
        cp.Minimize(c @ (v := cp.Variable(4))), [*long_only(v), True]
    ),
    "a row of zeros": lambda: cp.Problem(
        cp.Minimize(c @ (v := cp.Variable(4))), [*long_only(v), 0 * v <= 0]
    ),
    "an empty slice": lambda: cp.Problem(
        cp.Minimize(c @ (v := cp.Variable(4))), [*long_only(v), v[:0] <= 1]
    ),
}

#: Quasiconvex, log-log convex or merely smooth: no DCP problem applies them to a variable.
NOT_DCP = {
    *("ceil", "condition_number", "dist_ratio", "floor", "gen_lambda_max", "length", "sign"),
    *(
        "cumprod",
        "diff_pos",
        "eye_minus_inv",
        "gmatmul",
        "one_minus_pos",
        "pf_eigenvalue",
        "prod",
        "Prod",
        "resolvent",
    ),
    *("asinh", "atanh", "cos", "normcdf", "sin", "sinh", "tan", "tanh"),
}
#: Base classes, a form that CVXPY makes only on the way to a solver, and a cone that has a test of
#: its own.
NOT_IN_A_TABLE = {"Cone", "Constraint", "SvecPSD", "OpRelEntrConeQuad"}


def fresh(row):
    """What a row returns for new variables, those variables, and the limits that keep each near its
    centre.
    """
    names = [name for name in inspect.signature(row).parameters if name in VARIABLES]
    variables, limits = [], []
    for name in names:
        centre, attributes = VARIABLES[name]
        variables.append(variable := cp.Variable(centre.shape, name, **attributes))
        for part in real_parts(variable - centre):
            limits += [part <= RADIUS, part >= -RADIUS]
    return row(*variables), variables, limits


def real_parts(expression):
    return [cp.real(expression), cp.imag(expression)] if expression.is_complex() else [expression]


def total(expression):
    """A sum with unequal positive weights, so that entries in the wrong order show."""
    weights = np.linspace(1, 2, expression.size).reshape(expression.shape)
    return sum(cp.sum(cp.multiply(weights, part)) for part in real_parts(expression))


def tilt(variables):
    """A linear function with slopes of both signs."""
    parts = [part for variable in variables for part in real_parts(variable)]
    return sum(
        cp.sum(cp.multiply(np.cos(np.arange(each.size) + 2).reshape(each.shape), each))
        for each in parts
    )


def optimised(row):
    """An atom with curvature is both in the objective and in a constraint."""
    expression, variables, limits = fresh(row)
    sense = cp.Minimize if expression.is_convex() else cp.Maximize
    objective = total(expression) + tilt(variables) / 2
    if not expression.is_affine():
        level = cp.Variable(expression.shape)
        limits.append(expression <= level if expression.is_convex() else expression >= level)
        objective += total(level) / 2
    return cp.Problem(sense(objective), limits)


def constrained(row):
    constraints, variables, limits = fresh(row)
    return cp.Problem(cp.Minimize(tilt(variables)), limits + constraints)


def logical(row):
    a, b = cp.Variable(4, boolean=True), cp.Variable(4, boolean=True)
    return cp.Problem(
        cp.Maximize(2 * c @ row(a, b) + tilt([a]) + total(b) / 5), [cp.sum(a + b) <= 5]
    )


def nearest(row):
    """The point nearest to one that does not have the attribute."""
    variable = row()
    target = 2.3 * np.cos(2.0 * np.arange(variable.size) + 0.5).reshape(variable.shape)
    if variable.is_complex():
        target = target * (1 + 0.5j)
    return cp.Problem(cp.Minimize(total(cp.abs(variable - target)) + 1))


def dense(values):
    return values.toarray() if sp.issparse(values) else np.asarray(values)


def value_of(variable):
    return dense(variable.value_sparse if variable.attributes["sparsity"] else variable.value)


def by_cvxpy(problem):
    """The optimum, and the warnings that CVXPY gives of its own accord."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if problem.is_mixed_integer() or any(
            isinstance(each, cp.FiniteSet) for each in problem.constraints
        ):
            problem.solve("HIGHS", mip_rel_gap=1e-9)
        else:
            solve_reference(problem, loosest=1e-8)
    assert problem.status == cp.OPTIMAL, "the reference has no optimum"
    return problem.solution.opt_val, {str(each.message) for each in caught}


def built(build):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some of CVXPY's names are deprecated.
        return build()


def assert_agrees(build, problem=None, statuses=("optimal",)):
    """Solve ``problem``, by default a new one from ``build``, and compare with CVXPY on another."""
    right, excused = by_cvxpy(built(build))
    problem = built(build) if problem is None else problem
    # Recorded, since a warning raised as an error could be caught and lost inside the solve.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = cx.solve(problem, time_limit=60)
    near = pytest.approx(right, rel=2e-4 if problem.is_mixed_integer() else 1e-5, abs=1e-6)
    assert result.value == near
    assert result.status in statuses
    assert result.bound == (near if result.status == "optimal" else None)
    assert not [
        f"{each.filename}: {each.message}" for each in caught if str(each.message) not in excused
    ]
    for variable in problem.variables():
        assert value_of(variable).shape == result[variable].shape == variable.shape
        assert np.isfinite(value_of(variable)).all()
        np.testing.assert_allclose(result[variable], value_of(variable), atol=1e-12)


@pytest.mark.parametrize("name", ATOMS)
def test_an_atom(name):
    statuses = ["optimal"]
    # The program's bound is for another function than the one evaluated.
    if "quantum" in name or "quadrature" in name:
        statuses = ["feasible"]
    # Its real form doubles each eigenvalue, and mending the dual may fail.
    elif name == "von_neumann_entr complex":
        statuses = ["optimal", "feasible"]
    assert_agrees(partial(optimised, ATOMS[name]), statuses=statuses)


@pytest.mark.parametrize("name", ROUNDED)
def test_an_exponent_is_either_rounded_or_exact_throughout(name):
    rounded, exact = (
        partial(optimised, partial(ROUNDED[name], approx=approx)) for approx in (True, False)
    )
    result = cx.solve(built(rounded))
    assert result.status == "optimal"
    assert (result.value, result.bound) in [
        pytest.approx((by_cvxpy(built(build))[0],) * 2, rel=3e-6) for build in (rounded, exact)
    ]


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constraint(name):
    assert_agrees(partial(constrained, CONSTRAINTS[name]))


def test_the_operator_relative_entropy_cone_is_solved_or_refused():
    """CVXPY finds no solver for this cone, so the reference is the closed form: Z = log(1/2) I."""
    X, Y, Z = (cp.Variable((2, 2), symmetric=True) for _ in range(3))
    fixed = [X - np.eye(2) == 0, Y - 2 * np.eye(2) == 0]
    try:
        result = cx.solve(
            cp.Problem(cp.Minimize(cp.trace(Z)), [*fixed, cp.OpRelEntrConeQuad(X, Y, Z, 3, 3)])
        )
    except cx.UnsupportedProblemError:
        assert Z.value is None
    else:
        assert result.value == pytest.approx(2 * np.log(0.5), rel=1e-5)


@pytest.mark.parametrize("name", LOGIC)
def test_a_logical_atom(name):
    assert_agrees(partial(logical, LOGIC[name]))


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_attribute(name):
    assert_agrees(partial(nearest, ATTRIBUTES[name]))


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_problem(name):
    assert_agrees(DEGENERATE[name])


AGAIN = {
    **{
        name: partial(optimised, ATOMS[name])
        for name in (
            "log",
            "abs complex",
            "perspective",
            "suppfunc ball",
            "indicator of cvar",
            "partial_optimize",
        )
    },
    **{
        name: partial(nearest, ATTRIBUTES[name])
        for name in ("diag", "sparsity", "PSD", "integer in part")
    },
    "FiniteSet": partial(constrained, CONSTRAINTS["FiniteSet"]),
}


@pytest.mark.parametrize("name", AGAIN)
def test_one_problem_solved_again_and_again(name):
    problem = built(AGAIN[name])
    right = by_cvxpy(problem)[0]
    assert_agrees(AGAIN[name], problem)
    assert cx.solve(problem).value == pytest.approx(right, rel=2e-4)
    assert by_cvxpy(problem)[0] == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("held", [0.0, -1e9])
@pytest.mark.parametrize(
    "name", ["log", "kl_div", "suppfunc ball", "indicator of cvar", "partial_optimize"]
)
def test_values_that_the_variables_hold_make_no_difference(name, held):
    build = partial(optimised, ATOMS[name])
    problem = build()
    for variable in problem.variables():
        variable.value = np.full(variable.shape, held)
    assert_agrees(build, problem)


def test_new_values_of_parameters_are_used():
    def build(cap, price):
        w = cp.Variable(4, bounds=[0, cap])
        return cp.Problem(cp.Maximize(MEAN @ w - price * cx.cvar(w, RETURNS)), [cp.sum(w) == 1])

    cap, price = cp.Parameter(), cp.Parameter(nonneg=True)
    problem = build(cap, price)
    for values in [(0.9, 0.01), (0.3, 0.01), (0.5, 2.0)]:
        cap.value, price.value = values
        assert_agrees(partial(build, *values), problem)


def first_words(*tables):
    return {name.split()[0] for table in tables for name in table}


def classes_in(node):
    classes = {kind.__name__ for kind in type(node).__mro__}
    return classes.union(*map(classes_in, getattr(node, "args", ())))


def test_the_tables_cover_all_that_cvxpy_exports():
    exported = {
        name
        for module in (cp, cp.atoms, cp.constraints, cp.transforms, cp.logic, cp.nlp)
        for name, item in vars(module).items()
        if not name.startswith("_")
        and callable(item)
        and item.__module__.startswith(("cvxpy.atoms", "cvxpy.constraints", "cvxpy.transforms"))
    }
    # A class such as Pnorm is reached through its function.
    reached = set().union(*(classes_in(built(partial(fresh, row))[0]) for row in ATOMS.values()))
    assert exported - reached - first_words(ATOMS, CONSTRAINTS, LOGIC) - NOT_IN_A_TABLE == NOT_DCP


def test_the_table_covers_every_attribute():
    assert first_words(ATTRIBUTES) == set(cp.Variable().attributes)


def test_partial_optimize_beside_a_parameter():
    w, budget = cp.Variable(3), cp.Parameter()
    inner = cp.Variable(3)
    excess = partial_optimize(
        cp.Problem(cp.Minimize(cp.sum_squares(inner - w)), [inner <= 0.1]), [inner]
    )
    problem = cp.Problem(cp.Minimize(excess), [cp.sum(w) == budget])
    for budget.value in (1.0, 0.6):
        assert cx.solve(problem).value == pytest.approx((budget.value - 0.3) ** 2 / 3, rel=1e-6)
