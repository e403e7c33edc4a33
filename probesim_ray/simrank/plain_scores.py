"""Plain SimRank beside the scores of rows that popularity has boosted."""

import numpy as np

from probesim_ray.graph.csr import degree_powers, find_sorted, pack
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.kernels.lists.rows import split_keys
from probesim_ray.kernels.merged.settings import AWAITS_PASSES
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.simrank.batches import Groups, Rows, new_attempts, without_popularity
from probesim_ray.simrank.members import Members, Run, scores_with_others
from probesim_ray.simrank.parameters import Accuracy


def _of_baskets(run: Run, plain: Batch, attempts: np.ndarray, is_basket: np.ndarray) -> np.ndarray:
    again, before = new_attempts(attempts["count"])[is_basket], attempts[is_basket]
    again["passes"], again["expected"] = before["passes"] > 0, before["expected"]
    again["most_work"], again["state"] = np.inf, AWAITS_PASSES * again["passes"]
    # No rank depends on these, so passes stop at the levels that add little.
    again["scale"] = np.where(again["passes"], before["expected"] / 8, before["listed_scale"])
    scores = split_keys(run(plain, again))[1]
    attempts["spent"][is_basket] += again["spent"]
    return scores


def _listed_members(plain: Batch) -> tuple[np.ndarray, Members]:
    """Which of the rows list a member of their own basket, and those members."""
    owners, root_owners = (
        np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        for offsets in (plain.pair_offsets, plain.root_offsets)
    )
    order = np.argsort(roots := pack(root_owners, plain.root_nodes))
    places, is_member = find_sorted(roots[order], pack(owners, plain.pair_nodes))
    return is_member, Members(owners[is_member], order[places[is_member]])


def plain_scores(
    graph: Snapshot, accuracy: Accuracy, run: Run, batch: Batch, rows: Rows, has_members: bool
) -> np.ndarray:
    (ranks, scores), counts = split_keys(rows.keys), rows.counts
    nodes = graph.ids.nodes_at(ranks.astype(np.int64))
    boosts = degree_powers(graph.csr, nodes, accuracy.popularity)
    boosts *= np.repeat(batch.factors[: len(counts)], counts)
    simranks = np.minimum(scores / boosts, 1).astype(np.float32)
    # Popularity weighs the members of a basket anew, so their plain mean is another push.
    is_basket = (np.diff(batch.root_offsets)[: len(counts)] > 1) & (counts > 0)
    if accuracy.root_popularity and is_basket.any():
        listed = Groups(np.append(0, np.cumsum(counts)), nodes)
        plain = without_popularity(graph.csr, batch, accuracy.root_popularity, listed)
        simranks[np.repeat(is_basket, counts)] = _of_baskets(run, plain, rows.attempts, is_basket)
        if has_members:
            is_member, members = _listed_members(plain)
            simranks[is_member] = scores_with_others(graph.csr, run, plain, members, rows.attempts)
    return simranks
