"""The queries that await the passes, a company of LANES at a time."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.lists.selection import CONTENDING, shortlist
from probesim_ray.kernels.merged.settings import AWAITS_PASSES, MergedSettings
from probesim_ray.kernels.passes.levels import Company, attempt_in, last_push, run_passes
from probesim_ray.kernels.passes.plan import plan_passes
from probesim_ray.kernels.passes.scores import add_noise, choose_nodes, lane_scores
from probesim_ray.kernels.passes.space import PassSpace, nodes_at, prepare_job
from probesim_ray.kernels.primitives.batch import roots_of
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.primitives.ranks import id_rank
from probesim_ray.kernels.primitives.score_map import clear, contents, flush, put
from probesim_ray.kernels.queries import Asked, Output, new_trial, query_at, write_rows
from probesim_ray.kernels.shard import Workspace


@inline
def _deepest(attempts: np.ndarray, members: np.ndarray) -> int:
    """Fill the lanes with the deepest planned attempts, as all wait for the deepest among them."""
    count = 0
    for number in range(len(attempts)):
        depth, place = attempts[number]["depth"], count
        while place and attempts[members[place - 1]]["depth"] < depth:
            place -= 1
        if depth and place < LANES:
            count = min(count + 1, LANES)
            for lane in range(count - 1, place, -1):
                members[lane] = members[lane - 1]
            members[place] = number
    return count


@inline
def _choose_contenders(
    graph: Csr, asked: Asked, company: Company, work: Workspace, passes: PassSpace, out: Output
) -> int:
    """Each lane's bar comes from a sample of its scores. Returns how many nodes pass one."""
    listing, nodes = asked.listing, nodes_at(graph, passes, signed(0), company.are_targets)
    last_push(graph, nodes, passes)
    stride = int(np.sqrt(len(nodes) / max(listing.k, listing.judged)))
    for lane in range(len(company.members)):
        passes.by_lane[0, lane] = 0.0
        if stride > 2:
            sample = lane_scores(graph, lane, nodes, stride, passes, work.merged.frontier)
            query = query_at(asked.batch, attempt_in(company, lane)["place"])
            bar = shortlist(graph, listing, query, sample, out.lists.sorting).bar
            passes.by_lane[0, lane] = CONTENDING * bar / query.factor
    return choose_nodes(graph, company, passes)


@inline
def _choose_paired(graph: Csr, company: Company, work: Workspace, passes: PassSpace) -> int:
    """The nodes that some lane asks for. Returns their number."""
    batch, sums, queued = company.batch, work.merged.sums, 0
    for lane in range(len(company.members)):
        place, passes.by_lane[0, lane] = attempt_in(company, lane)["place"], 0.0
        for i in range(batch.pair_offsets[place], batch.pair_offsets[place + 1]):
            queued = put(sums, queued, np.uint32(batch.pair_nodes[i]), 0.0)
    flush(sums, queued)
    count = len(contents(sums).nodes)
    for i, node in enumerate(contents(sums).nodes):
        passes.chosen[i] = node
    clear(sums)
    last_push(graph, view(passes.chosen, 0, count), passes)
    return count


@kernel
def answer_by_passes(
    graph: Csr,
    settings: MergedSettings,
    asked: Asked,
    attempts: np.ndarray,
    work: Workspace,
    passes: PassSpace,
    out: Output,
) -> None:
    merged, first_target = work.merged, settings.passes.first_target
    is_list = len(asked.batch.pair_offsets) == 0
    while True:
        for number in range(len(attempts)):
            attempt = attempts[number]
            if attempt["state"] == AWAITS_PASSES and not attempt["depth"]:
                roots = roots_of(asked.batch, attempt["place"])
                trial = new_trial(settings, asked, attempt, signed(0))
                prepare_job(graph, settings, asked.listing, trial, merged, passes)
                is_ranked = is_list or attempt["is_member"] != 0
                plan_passes(graph, settings, trial, roots, is_ranked, merged, passes)
        members = passes.members[: _deepest(attempts, passes.members)]
        if not len(members):
            return
        # A job's queries are all on one side.
        are_targets = id_rank(asked.listing.order, signed(roots.nodes[0])) >= first_target
        company = Company(asked.batch, attempts, members, are_targets, 1 + (first_target > 0))
        run_passes(graph, settings, trial, company, merged, passes)
        if is_list:
            count = _choose_contenders(graph, asked, company, work, passes, out)
        else:
            count = _choose_paired(graph, company, work, passes)
        for lane in range(len(members)):
            attempt, nodes = attempt_in(company, lane), view(passes.chosen, 0, count)
            scores = lane_scores(graph, lane, nodes, signed(1), passes, merged.frontier)
            add_noise(settings, attempt, scores)
            attempt["work"], attempt["depth"] = settings.passes.work, 0
            write_rows(graph, settings, asked, attempt, scores, work, out)
