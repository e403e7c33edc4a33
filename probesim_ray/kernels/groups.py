"""The queries that await the passes, a group of LANES at a time."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed, subroutine
from probesim_ray.kernels.lists.selection import Scores, part_of, set_entry
from probesim_ray.kernels.merged.settings import AWAITS_PASSES, Settings
from probesim_ray.kernels.passes.levels import Group, last_push, rows_at, run_passes
from probesim_ray.kernels.passes.plan import pair_variance, plan_passes
from probesim_ray.kernels.passes.space import PassSpace, nodes_at, prepare_job
from probesim_ray.kernels.passes.thinning import thin_scores
from probesim_ray.kernels.primitives.batch import roots_of
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.primitives.ranks import id_rank
from probesim_ray.kernels.primitives.sums import Entries, drain, put
from probesim_ray.kernels.queries import Asked, Workspace, conclude, lowest_simrank


@inline
def _paired(group: Group, work: Workspace) -> Entries:
    """The nodes that some lane asks for."""
    offsets, nodes = group.batch.pair_offsets, group.batch.pair_nodes
    for lane in range(len(group.plans)):
        place = group.plans[lane]["place"]
        for node in nodes[offsets[place] : offsets[place + 1]]:
            put(work.probe.sums, node, 0.0)
    return drain(work.probe.sums, work.probe.level)


@subroutine
def _lane_scores(
    decay: float, plan: np.void, lane: int, nodes: np.ndarray, rows: np.ndarray, out: Scores
) -> Scores:
    """Their noise is the standard deviation that the pairs of D allow."""
    met_share = plan["meetings"] / plan["refined"] if plan["refined"] else 1.0
    variance, count = pair_variance(decay, met_share), signed(0)
    for node in nodes:
        set_entry(out, count, node, rows[node, np.uint64(lane)], 0.0)
        count += rows[node, np.uint64(lane)] > 0
    weight, share = plan["pair_weight"], 1 / plan["most_pairs"]
    for i in range(count * (weight > 0)):
        score = out.values[i]  # no pair stands for more than that
        out.noises[i] = np.sqrt(variance * score * min(max(weight, score * share), score))
    return part_of(out, count)


@kernel
def answer_by_passes(
    graph: Csr,
    settings: Settings,
    asked: Asked,
    attempts: np.ndarray,
    work: Workspace,
    space: PassSpace,
) -> None:
    (batch, listing, pairing, _, _), first_target = asked, settings.passes.first_target
    is_list, evidence = len(batch.pair_offsets) == 0, work.probe.evidence[0]
    while True:
        count = 0
        for number in range(len(attempts)):
            attempt = attempts[number]
            if attempt["state"] == AWAITS_PASSES and count < LANES:
                prepare_job(graph, settings, listing.order, pairing, work.probe.escapes, space)
                roots, plan = roots_of(batch, attempt["place"]), space.plans[count]
                rank = signed(listing.judged * (is_list or attempt["is_member"] != 0))
                lowest = lowest_simrank(settings, asked, attempt)
                plan_passes(
                    graph, settings, attempt, roots, (rank, lowest), plan, work.probe, space
                )
                plan["attempt"], count = number, count + 1
        if not count:
            return
        # A job's queries are all on one side.
        are_targets = id_rank(listing.order, signed(roots.nodes[0])) >= first_target
        group = Group(batch, space.plans[:count], are_targets, 1 + (first_target > 0))
        run_passes(graph, settings, pairing, group, work.probe, space)
        side = nodes_at(graph, space, signed(0), are_targets)
        nodes, rows = side if is_list else _paired(group, work).nodes, rows_at(graph, space, 0)
        last_push(graph, nodes, space)
        if is_list:
            is_exact = settings.is_one_step and not len(batch.member_scores)
            kept = thin_scores(graph, listing, group, nodes, is_exact, work.sorting, space)
            nodes = space.chosen[:kept]
        for lane in range(count):
            plan = group.plans[lane]
            scores = _lane_scores(settings.decay, plan, lane, nodes, rows, work.scores)
            evidence["most_lost"] = evidence["largest_drop"] = plan["lost"]
            evidence["work"] = settings.passes.work
            conclude(graph, settings, asked, attempts[plan["attempt"]], scores, work)
