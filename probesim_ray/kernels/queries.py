"""Whole queries, many to a call. Each goes round one way: attempt, evidence, verdict, policy."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.lists.rows import best_rows, pair_rows
from probesim_ray.kernels.lists.selection import (
    Listing,
    Scores,
    SortSpace,
    boost_of,
    part_of,
    query_at,
    shortlist,
)
from probesim_ray.kernels.lists.verdict import judge
from probesim_ray.kernels.merged.policy import (
    await_passes,
    first_attempt,
    grain_of,
    is_cheap_exactly,
    next_attempt,
    pairs_of,
)
from probesim_ray.kernels.merged.probe import ProbeSpace, probe
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    AWAITS_MEMBERS,
    AWAITS_PASSES,
    FINEST,
    SETTLED,
    UNSETTLED,
    Attempt,
    Evidence,
    Pairing,
    Settings,
    spared_boost,
    with_pairs,
)
from probesim_ray.kernels.primitives.adjacency import in_neighbors
from probesim_ray.kernels.primitives.batch import Batch, Roots, roots_of, stream_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.sums import Entries, Sums, drain, put_all, span_of


class Asked(NamedTuple):
    batch: Batch
    listing: Listing
    pairing: Pairing  # as the job has it, before any attempt has a say
    shards: tuple[int, int]  # those to take of a first attempt; the totals hold the others
    wants_rows: bool  # or else the samples of the one query are left in the totals


class Workspace(NamedTuple):
    probe: ProbeSpace
    totals: Sums  # the mean of the samples, and as its imaginary part their noise
    scores: Scores
    sorting: SortSpace
    rows: np.ndarray


@kernel
def add_samples(totals: Sums, samples: Entries) -> None:
    put_all(totals, samples, 1.0)


@subroutine
def total_scores(work: Workspace) -> Scores:
    nodes, totals = drain(work.totals, work.totals.queue)
    for i in range(len(nodes)):
        work.scores.values[i], work.scores.noises[i] = totals[i].real, totals[i].imag
        work.scores.nodes[i] = nodes[i]
    return part_of(work.scores, len(nodes))


@inline
def _sample(
    graph: Csr, settings: Settings, asked: Asked, attempt: Attempt, work: Workspace
) -> bool:
    """Each shard has two halves, whose difference is a draw of its error. Returns if all were made.

    Each scale has random numbers of its own, but all share those of D.
    """
    first, stop = asked.shards if attempt["number"] == 0 else (0, settings.shards)
    grain, roots = grain_of(settings, attempt), roots_of(asked.batch, attempt["place"])
    (per_effect, most), evidence = pairs_of(settings, attempt), work.probe.evidence[0]
    is_exact = settings.is_one_step and attempt["scale"] <= FINEST  # so its halves would be equal
    for half in range(2 * first, 2 * stop, 1 + is_exact):
        stream, scale = draw(settings.seed, half), np.float64(attempt["scale"]).view(np.int64)
        own, pairs = draw(draw(stream, 0), scale), (per_effect, most, settings.promised_pairs, 0.0)
        pairing = with_pairs(asked.pairing, draw(stream, 1), pairs)
        # A half must come out the same on a worker that has made no other.
        done, lost = evidence["work"], evidence["most_lost"]
        evidence["work"] = evidence["most_lost"] = 0.0
        count, paired = probe(
            graph, settings, grain, pairing, roots, stream_of(roots, own), work.probe
        )
        evidence["work"] += done
        evidence["most_lost"] = max(evidence["most_lost"], lost)
        attempt["spent"] += paired
        if count == ABANDONED:
            return False
        share = (complex(2) if is_exact else complex(1, 1 - 2 * (half & 1))) / grain.samples
        put_all(work.totals, span_of(work.probe.level, 0, count), share)
    return True


@inline
def spend(attempt: Attempt, evidence: Evidence) -> float:
    """And clear the evidence for the next attempt. Returns the work."""
    work, attempt["spent"] = evidence["work"], attempt["spent"] + evidence["work"]
    evidence["work"] = evidence["largest_drop"] = evidence["most_lost"] = 0.0
    evidence["deep_step"] = evidence["shallow_step"] = 0.0
    return work


@subroutine
def conclude(
    graph: Csr, settings: Settings, asked: Asked, attempt: Attempt, scores: Scores, work: Workspace
) -> bool:
    """Write the rows. Returns whether the attempt now asks for another."""
    (batch, listing, _, _, _), evidence, place = asked, work.probe.evidence[0], attempt["place"]
    rows, query = view(work.rows, attempt["start"], attempt["limit"]), query_at(batch, place)
    if len(batch.pair_offsets):
        attempt["noise"] = pair_rows(batch, place, scores, work.sorting, rows)
        attempt["count"], attempt["state"] = len(rows), SETTLED
        spend(attempt, evidence)
        return False
    contenders = shortlist(graph, listing, query, scores, work.sorting)
    attempt["count"], keys, last_node = best_rows(listing, contenders, work.sorting, rows)
    boosts, is_drawn = (query.factor, boost_of(graph, listing, last_node)), not attempt["passes"]
    verdict = judge(graph, settings, listing, boosts, contenders, keys, evidence, is_drawn)
    attempt["precision"], step, is_short, bar = verdict
    boost = max(1.0 if is_short else boosts[1], spared_boost(settings))
    attempt["expected"], attempt["listed_scale"] = bar / (query.factor * boost), attempt["scale"]
    attempt["state"], spent = SETTLED if step == 1 else UNSETTLED, spend(attempt, evidence)
    reach = len(scores.nodes) / graph.node_count
    goes_on = step < 1 and next_attempt(settings, attempt, step, is_short, spent, reach)
    if goes_on and len(batch.member_scores):  # which must be made as fine first
        attempt["state"], goes_on = AWAITS_MEMBERS, False
    return goes_on


@inline
def lowest_simrank(settings: Settings, asked: Asked, attempt: Attempt) -> float:
    """That can be listed."""
    boost = asked.batch.factors[attempt["place"]] * settings.highest_boost
    return asked.listing.filters.min_score / boost


@inline
def note_root_degree(graph: Csr, roots: Roots, attempt: Attempt) -> None:
    attempt["root_degree"] = 0.0
    for i in range(len(roots.nodes)):
        attempt["root_degree"] += roots.shares[i] * len(in_neighbors(graph, roots.nodes[i]))


@kernel
def answer_queries(
    graph: Csr, settings: Settings, asked: Asked, attempts: np.ndarray, work: Workspace
) -> None:
    """Make attempts at each query until its list is settled, or awaits the passes."""
    for number in range(len(attempts)):
        attempt, evidence = attempts[number], work.probe.evidence[0]
        roots = roots_of(asked.batch, attempt["place"])
        note_root_degree(graph, roots, attempt)
        if not attempt["scale"] and not attempt["passes"]:
            lowest = lowest_simrank(settings, asked, attempt)
            first_attempt(graph, settings, roots, signed(asked.listing.judged), lowest, attempt)
        while attempt["state"] != AWAITS_PASSES:
            spent, most_work = attempt["spent"], attempt["most_work"]
            if settings.is_one_step and is_cheap_exactly(graph, roots, spent, most_work):
                attempt["scale"], attempt["most_work"] = FINEST, np.inf
            is_made = _sample(graph, settings, asked, attempt, work)
            if is_made and not asked.wants_rows:
                return
            scores = total_scores(work)
            if not is_made:
                spend(attempt, evidence)
                await_passes(settings, attempt)
            if not is_made or not conclude(graph, settings, asked, attempt, scores, work):
                break


@kernel
def gather_rows(rows: np.ndarray, attempts: np.ndarray, out: np.ndarray) -> None:
    used = np.uint64(0)
    for number in range(len(attempts)):
        attempt = attempts[number]
        for i in range(attempt["count"]):
            out[used] = rows[np.uint64(attempt["start"] + i)]
            used += np.uint64(1)
