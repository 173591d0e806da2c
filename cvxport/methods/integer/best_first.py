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
    """Expand the open node of least bound, until that bound is within tolerance of the incumbent.

    ``expand`` solves a node and passes any feasible point that it finds to ``search``. It yields
    pairs (lower bound, child) whose children together cover the node. A child of None stands for a
    region that needs no more search; only its bound is kept.
    """
    # Ties in the bound go to the newest node, so that the search is depth first among equals.
    tie_breaker = itertools.count(0, -1)
    open_nodes: list[tuple[float, int, Node]] = [(search.bound, next(tie_breaker), root)]
    closed_bound = np.inf  # The least lower bound of all the regions that were pruned or solved.
    for count in itertools.count():
        # Stop if the gap is closed or a limit is reached.
        if not open_nodes or open_nodes[0][0] >= search.cutoff:
            break
        if count == max_nodes:
            raise LimitError(f"branch-and-bound reached its limit of {max_nodes} nodes")
        search.check_time()
        search.counts["nodes"] = count + 1

        # Expand the node of least bound, and prune or queue each child.
        parent_bound, _, node = heapq.heappop(open_nodes)
        for bound, child in expand(node):
            bound = max(bound, parent_bound)
            if child is None or bound >= search.cutoff:
                closed_bound = min(closed_bound, bound)
            else:
                heapq.heappush(open_nodes, (bound, next(tie_breaker), child))

        # The bound on the whole problem is the least over all regions, open or closed.
        global_bound = min(closed_bound, open_nodes[0][0]) if open_nodes else closed_bound
        if global_bound == np.inf and search.point is None:
            raise InfeasibleError("the problem is infeasible")
        if global_bound < np.inf:
            search.raise_bound(global_bound)
        search.step()
