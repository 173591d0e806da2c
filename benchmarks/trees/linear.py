"""Linear operations on one node. Each keeps its curvature, and gives None if it does not fit the
node's shape.
"""

import math

import numpy as np

from benchmarks.trees.nodes import AFFINE, Leaves, Node, Shape, apply, negated


def broadcast_shape(leaves: Leaves, shape: Shape) -> Shape:
    """A shape that broadcasts to this one."""
    options = [shape, shape, ()]
    if len(shape) == 2:
        options += [(shape[0], 1), (1, shape[1]), (shape[1],)]
    return leaves.pick(options)


def partner_shape(leaves: Leaves, shape: Shape) -> Shape:
    """A shape that broadcasts with this one, and may enlarge it."""
    if leaves.chance(0.3):
        if len(shape) == 2 and shape[1] == 1:
            # CVXPY broadcasts (1, 1) and (n,) to (n,), and NumPy to (1, n). So that pair is left
            # out.
            return (leaves.integer(2, 3),) if shape[0] > 1 else (1, leaves.integer(2, 3))
        if len(shape) < 2 or shape[0] == 1:
            return (leaves.integer(2, 3), 1)
    return broadcast_shape(leaves, shape)


def reshaped(leaves: Leaves, x: Node, shape: Shape) -> Node:
    order = leaves.pick("CF")
    template = f"cp.reshape({{}}, {shape}, order='{order}')"
    return apply(template, lambda v: np.reshape(v, shape, order=order), x, nonneg=x.nonneg)


def vector(leaves: Leaves, x: Node) -> Node:
    if x.ndim == 1:
        return x
    order = leaves.pick("CF")
    return apply(
        f"cp.vec({{}}, order='{order}')", lambda v: np.ravel(v, order=order), x, nonneg=x.nonneg
    )


def fitted(leaves: Leaves, x: Node, shape: Shape) -> Node:
    """Entries of the node, left out or repeated as needed to fill the shape."""
    size = math.prod(shape)
    if x.size != size:
        places = np.resize(leaves.random.permutation(x.size), size).tolist()
        x = apply(f"{{}}[{places}]", lambda v: v[places], vector(leaves, x), nonneg=x.nonneg)
    return x if x.shape == shape else reshaped(leaves, x, shape)


def coefficients(leaves: Leaves, x: Node, shape: Shape) -> Node:
    """Data to multiply the node by. Unless it is affine, they must not be negative."""
    return leaves.constant(shape, nonneg=x.curvature != AFFINE)


def negate(leaves: Leaves, x: Node) -> Node:
    return negated(x)


def shift(leaves: Leaves, x: Node) -> Node:
    return apply("({} - {})", np.subtract, x, leaves.constant(partner_shape(leaves, x.shape)))


def multiply(leaves: Leaves, x: Node) -> Node:
    factors = [x, coefficients(leaves, x, partner_shape(leaves, x.shape))]
    if leaves.chance(0.7):
        factors.reverse()
    return apply("cp.multiply({}, {})", np.multiply, *factors)


def divide(leaves: Leaves, x: Node) -> Node:
    values = leaves.uniform(0.5, 2, broadcast_shape(leaves, x.shape))
    divisor = leaves.parameter(values, nonneg=True) if leaves.chance(0.4) else leaves.dense(values)
    return apply("({} / {})", np.divide, x, divisor)


def matmul(leaves: Leaves, x: Node) -> Node | None:
    if x.ndim == 0:
        return None
    other = leaves.pick([(), (1,), (2,), (3,)])
    if leaves.chance(0.6):
        return apply("({} @ {})", np.matmul, coefficients(leaves, x, (*other, x.shape[0])), x)
    return apply("({} @ {})", np.matmul, x, coefficients(leaves, x, (x.shape[-1], *other)))


def as_rows(leaves: Leaves, x: Node) -> Node | None:
    """A product with a sparse matrix of one entry, which is easily mistaken for a scalar."""
    if x.size > 1:
        return None
    x = fitted(leaves, x, leaves.pick([(1,), (1, 1)]))
    return apply("({} @ {})", np.matmul, leaves.sparse(leaves.uniform(0.5, 2, (1, 1))), x)


def kron(leaves: Leaves, x: Node) -> Node | None:
    if x.ndim != 2:
        return None
    factors = [x, coefficients(leaves, x, leaves.pick([(1, 1), (1, 2), (2, 1), (2, 2)]))]
    if leaves.chance(0.5):
        factors.reverse()
    return apply("cp.kron({}, {})", np.kron, *factors)


def outer(leaves: Leaves, x: Node) -> Node | None:
    return (
        apply("cp.outer({}, {})", np.outer, x, coefficients(leaves, x, (2,)))
        if x.ndim == 1
        else None
    )


def convolve(leaves: Leaves, x: Node) -> Node | None:
    return (
        apply("cp.convolve({}, {})", np.convolve, coefficients(leaves, x, (2,)), x)
        if x.ndim == 1
        else None
    )


def reshape(leaves: Leaves, x: Node) -> Node:
    matrices = [(rows, x.size // rows) for rows in range(1, x.size + 1) if x.size % rows == 0]
    return reshaped(leaves, x, leaves.pick([(x.size,), *matrices]))


def transpose(leaves: Leaves, x: Node) -> Node | None:
    return apply("{}.T", np.transpose, x, nonneg=x.nonneg) if x.ndim == 2 else None


def broadcast(leaves: Leaves, x: Node) -> Node | None:
    shape = np.broadcast_shapes(x.shape, partner_shape(leaves, x.shape))
    if shape == x.shape:
        return None
    return apply(f"cp.broadcast_to({{}}, {shape})", lambda v: np.broadcast_to(v, shape), x)


def index(leaves: Leaves, x: Node) -> Node | None:
    if x.ndim == 0:
        return None
    if leaves.chance(0.15):
        mask = leaves.random.random(x.shape) < 0.5
        mask.flat[leaves.integer(0, x.size - 1)] = True
        return apply(f"{{}}[np.array({mask.tolist()})]", lambda v: v[mask], x, nonneg=x.nonneg)
    texts, keys = zip(*(_key(leaves, length) for length in x.shape))
    return apply(f"{{}}[{', '.join(texts)}]", lambda v: v[keys], x, nonneg=x.nonneg)


def _key(leaves: Leaves, length: int) -> tuple[str, object]:
    """An index along one axis, as text and as an object."""
    place = leaves.integer(-length, length - 1)
    places = [place, leaves.integer(0, length - 1)]
    options = [
        (":", np.s_[:]),
        ("::-1", np.s_[::-1]),
        ("::2", np.s_[::2]),
        (f"{place}:", np.s_[place:]),
        (f"{place}", place),
        (f"{places}", places),
    ]
    return leaves.pick(options)


def cumsum(leaves: Leaves, x: Node) -> Node | None:
    if x.ndim == 0:
        return None
    axis = leaves.integer(0, x.ndim - 1)
    return apply(f"cp.cumsum({{}}, axis={axis})", lambda v: np.cumsum(v, axis), x)


def diff(leaves: Leaves, x: Node) -> Node | None:
    axes = [axis for axis, length in enumerate(x.shape) if length > 1]
    if not axes or x.curvature != AFFINE:
        return None
    axis = leaves.pick(axes)
    order = leaves.integer(1, min(2, x.shape[axis] - 1))
    return apply(f"cp.diff({{}}, k={order}, axis={axis})", lambda v: np.diff(v, order, axis), x)


def diag(leaves: Leaves, x: Node) -> Node | None:
    """CVXPY takes a matrix with one row or one column for a vector, and NumPy does not; those are
    left out.
    """
    if x.ndim == 0 or x.shape[0] != x.shape[-1] or x.size == 1:
        return None
    offset = leaves.pick([0, 0, 1, -1])
    return apply(f"cp.diag({{}}, k={offset})", lambda v: np.diag(v, offset), x)


def trace(leaves: Leaves, x: Node) -> Node | None:
    return apply("cp.trace({})", np.trace, x) if x.ndim == 2 and x.shape[0] == x.shape[1] else None


#: Those that are listed twice are drawn twice as often.
LINEAR = [
    negate,
    shift,
    shift,
    multiply,
    multiply,
    divide,
    matmul,
    matmul,
    as_rows,
    kron,
    outer,
    convolve,
]
LINEAR += [
    reshape,
    reshape,
    transpose,
    transpose,
    broadcast,
    index,
    index,
    cumsum,
    diff,
    diff,
    diag,
    diag,
    trace,
]
