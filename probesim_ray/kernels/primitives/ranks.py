"""A node's place among the sorted ids."""

from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import inline, signed


@inline
def id_rank(order: IdOrder, node: int) -> int:
    if node >= len(order.base_ranks):
        return order.new_ranks[node - len(order.base_ranks)]
    rank = signed(order.base_ranks[node])
    low, high = 0, len(order.new_places)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if order.new_places[middle] <= rank else (low, middle)
    return rank + low
