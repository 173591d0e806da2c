"""Best-first branch and bound, for any kind of node."""

import heapq
import itertools
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from cvxport.errors import InfeasibleError, LimitError
from cvxport.methods.search import Search

Node = TypeVar("Node")


def best_first(
    search: Search,
    root: Node,
    expand: Callable[[Node], Iterable[tuple[float, Node | None]]],
    max_nodes: int | None = None,
) -> None:
    """Explore until the least bound of the open nodes meets the best point.

    ``expand`` solves a node, offers any feasible point that it finds, and yields parts that
    together cover the node, each with a lower bound. A part given as None is finished with, and
    only its bound is kept.
    """
    order = itertools.count(0, -1)  # Among equal bounds the newest node goes first, which dives.
    open_nodes: list[tuple[float, int, Node]] = [(search.bound, next(order), root)]
    finished = np.inf  # The least bound of the parts that are finished with.
    for count in itertools.count():
        if not open_nodes or open_nodes[0][0] >= search.cutoff:
            break
        if count == max_nodes:
            raise LimitError(f"branch-and-bound reached its limit of {max_nodes} nodes")
        search.check_time()
        search.counts["nodes"] = count + 1
        inherited, _, node = heapq.heappop(open_nodes)
        for bound, part in expand(node):
            bound = max(bound, inherited)
            if part is None or bound >= search.cutoff:
                finished = min(finished, bound)
            else:
                heapq.heappush(open_nodes, (bound, next(order), part))
        least = min(finished, open_nodes[0][0]) if open_nodes else finished
        if least == np.inf and search.point is None:
            raise InfeasibleError("the problem is infeasible")
        if least < np.inf:
            search.raise_bound(least)
        search.step()
