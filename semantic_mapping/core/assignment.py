"""The linear assignment problem on few candidate pairs. SciPy's solver would cost a node 40 MB."""

import heapq
from collections import defaultdict
from collections.abc import Iterable


def best_pairs(gains: Iterable[tuple[int, int, float]]) -> list[tuple[int, int]]:
    """From (row, column, gain) triples, the one-to-one pairs with the largest total gain.

    The Hungarian method by shortest augmenting paths: each row in turn takes a column, and may
    displace other rows to their next best column, or to a dummy column that means unassigned.
    """
    costs: dict[int, dict[int, float]] = {}
    for row, column, gain in gains:
        costs.setdefault(row, {-1 - row: 0.0})[column] = -gain
    prices: dict[int, float] = defaultdict(float)
    row_of: dict[int, int] = {}
    column_of: dict[int, int] = {}
    for first in costs:
        # Dijkstra's search for the cheapest way to a free column.
        reached: dict[int, tuple[float, int]] = {}  # by column: at what cost, and from which row
        frontier = [(cost + prices[column], column, first) for column, cost in costs[first].items()]
        heapq.heapify(frontier)
        while True:
            total, column, row = heapq.heappop(frontier)
            if column in reached:
                continue
            reached[column] = total, row
            if column not in row_of:
                break
            row = row_of[column]
            so_far = total - costs[row][column] - prices[column]
            for other, cost in costs[row].items():
                heapq.heappush(frontier, (so_far + cost + prices[other], other, row))
        for other, (cost, _) in reached.items():
            prices[other] += total - cost
        while True:
            row_of[column] = row = reached[column][1]
            column_of[row], column = column, column_of.get(row, column)
            if row == first:
                break
    return sorted((row, column) for row, column in column_of.items() if column >= 0)
