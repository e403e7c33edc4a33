"""Most scores of a pass are far below their list. They are cleared here, in all lanes at once.

It adds and multiplies where it could choose, as some processors are slow to store a part of a row.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.lists.rows import TIE
from probesim_ray.kernels.lists.selection import (
    CONTENDING,
    Listing,
    Query,
    SortSpace,
    bar_of,
    boost_of,
    is_candidate,
    mark_unwanted,
    query_at,
)
from probesim_ray.kernels.passes.levels import Group, rows_at
from probesim_ray.kernels.passes.space import PassSpace
from probesim_ray.kernels.primitives.lanes import (
    LANES,
    any_above,
    higher,
    in_every_lane,
    lower,
    ones_above,
    row,
    set_row,
)


@inline
def _lowest(
    graph: Csr, listing: Listing, query: Query, bests: np.ndarray, sorting: SortSpace
) -> float:
    """That may be listed, before the query's own factor. `bests` are scores of distinct nodes."""
    unwanted = mark_unwanted(graph, listing.filters, query, sorting.marks, np.bool_(True))
    mark_unwanted(graph, listing.filters, query, sorting.marks, np.bool_(False))
    rank = max(listing.k, listing.judged) + unwanted + len(query.member_scores)
    bar = bar_of(bests, rank, sorting.counts)
    return max(bar, listing.filters.min_score / max(query.factor, 1e-30))


@subroutine
def thin_scores(
    graph: Csr,
    listing: Listing,
    group: Group,
    nodes: np.ndarray,
    is_exact: bool,
    sorting: SortSpace,
    space: PassSpace,
) -> int:
    """Choose those of the nodes that keep a score in some lane. Returns their number."""
    rows, bests, nothing = rows_at(graph, space, signed(0)), space.bests, in_every_lane(0.0)
    for heap in range(len(bests)):
        set_row(bests, heap, nothing)
    for i, node in enumerate(nodes):
        boost = boost_of(graph, listing, node) * is_candidate(listing.filters, node)
        score, heap = lower(row(rows, node), in_every_lane(1.0)), i & (len(bests) - 1)
        rise = higher(score * in_every_lane(boost) - row(bests, heap), nothing)
        set_row(bests, heap, row(bests, heap) + rise)
    own = sorting.spare.view(np.float64)[: min(len(bests), len(nodes))]
    share = TIE**2 if is_exact else CONTENDING  # without noise, only ties with the last row matter
    for lane in range(LANES):
        space.by_lane[0, lane] = np.inf
        if lane < len(group.plans):
            for heap in range(len(own)):
                own[heap] = bests[heap, lane]
            query = query_at(group.batch, group.plans[lane]["place"])
            space.by_lane[0, lane] = share * _lowest(graph, listing, query, own, sorting)
    bars, chosen = row(space.by_lane, 0), np.uint64(0)
    for node in nodes:
        shrink = in_every_lane(1 / boost_of(graph, listing, node))
        kept = row(rows, node) * ones_above(row(rows, node), bars * shrink)
        set_row(rows, node, kept)
        space.chosen[chosen] = node
        chosen += np.uint64(any_above(kept, nothing))
    return signed(chosen)
