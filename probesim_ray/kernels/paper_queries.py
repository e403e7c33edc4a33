"""Whole queries by the paper's probes, which make one attempt and have no verdict."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.lists.rows import best_rows, pair_rows
from probesim_ray.kernels.lists.selection import query_at, shortlist
from probesim_ray.kernels.merged.settings import SETTLED, UNSETTLED
from probesim_ray.kernels.paper.shard import PaperSettings, PaperSpace, paper_shard
from probesim_ray.kernels.primitives.batch import roots_of, stream_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.sums import put_all
from probesim_ray.kernels.queries import Asked, Workspace, note_root_degree, total_scores


@kernel
def answer_by_paper(
    graph: Csr,
    settings: PaperSettings,
    asked: Asked,
    attempts: np.ndarray,
    work: Workspace,
    space: PaperSpace,
) -> None:
    batch, listing = asked.batch, asked.listing
    for number in range(len(attempts)):
        attempt, place = attempts[number], attempts[number]["place"]
        roots, rows = roots_of(batch, place), view(work.rows, attempt["start"], attempt["limit"])
        note_root_degree(graph, roots, attempt)
        for shard in range(*asked.shards):
            stream = stream_of(roots, draw(settings.seed, shard))
            found = paper_shard(graph, settings, stream, roots, space)
            put_all(work.totals, found, 1 / settings.shards)
        if not asked.wants_rows:
            return
        scores, attempt["count"], attempt["state"] = total_scores(work), len(rows), SETTLED
        if len(batch.pair_offsets):
            pair_rows(batch, place, scores, work.sorting, rows)
            continue
        contenders = shortlist(graph, listing, query_at(batch, place), scores, work.sorting)
        attempt["count"] = count = best_rows(listing, contenders, work.sorting, rows)[0]
        if count < min(contenders.judged, listing.k) and not listing.filters.min_score:
            attempt["state"] = UNSETTLED
