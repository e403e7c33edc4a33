"""Lists in which a basket's members take part, each by its mean score with the other members.

A member's score with itself is far larger than the rest, so it cannot be taken off an estimate.
Each member is asked of the basket without it instead, as finely as the list that it competes in.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr, degree_powers, read_only, span_positions
from probesim_ray.kernels.lists.rows import split_keys
from probesim_ray.kernels.merged.settings import AWAITS_MEMBERS, AWAITS_PASSES, UNSETTLED
from probesim_ray.kernels.primitives.batch import NO_NODE, Batch
from probesim_ray.simrank.batches import Groups, new_attempts, new_batch, plain_shares
from probesim_ray.simrank.parameters import Accuracy

Run = Callable[[Batch, np.ndarray], np.ndarray]  # makes the attempts, and returns their rows
_MOST_ROOTS = 1 << 18  # of the baskets that are asked in one call
_ASKED = ["number", "passes", "scale", "expected", "most_work"]


class Members(NamedTuple):
    """Of baskets that have others too."""

    owners: np.ndarray  # the places of their baskets in the batch
    roots: np.ndarray  # their own places among its roots


def _members(batch: Batch, places: np.ndarray) -> Members:
    starts, sizes = batch.root_offsets[places], np.diff(batch.root_offsets)[places]
    sizes = sizes * (sizes > 1)
    return Members(np.repeat(places, sizes), span_positions(starts, sizes))


def _others(batch: Batch, members: Members) -> Iterator[tuple[Members, Groups]]:
    """A few members at a time, with the places among the roots of the rest of each one's basket."""
    sizes = np.diff(batch.root_offsets)[members.owners]
    ends = np.flatnonzero(np.diff(np.cumsum(sizes) // _MOST_ROOTS)) + 1
    for some in np.split(np.arange(len(sizes)), ends) if len(sizes) else ():
        owners, roots = members.owners[some], members.roots[some]
        places = span_positions(batch.root_offsets[owners], sizes[some])
        places = places[places != np.repeat(roots, sizes[some])]
        yield Members(owners, roots), Groups(np.append(0, np.cumsum(sizes[some] - 1)), places)


def _ask(
    graph: Csr, run: Run, batch: Batch, some: Members, others: Groups, like: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each one's score with the others, by attempts like these; and the attempts made."""
    baskets = Groups(
        others.offsets, batch.root_nodes[others.nodes], batch.root_shares[others.nodes]
    )
    count = len(some.roots)
    pairs = Groups(np.arange(count + 1), batch.root_nodes[some.roots])
    attempts, scores = new_attempts(np.ones(count, np.int64)), np.zeros(count)
    attempts[_ASKED], attempts["is_member"] = like[_ASKED], True
    attempts["state"] = AWAITS_PASSES * (like["passes"] > 0)
    keys = run(new_batch(graph, np.full(count, NO_NODE), baskets, pairs), attempts)
    scores[attempts["count"] > 0] = split_keys(keys)[1]
    return scores, attempts


def scores_with_others(
    graph: Csr, run: Run, batch: Batch, members: Members, attempts: np.ndarray
) -> np.ndarray:
    """Without popularity, and as finely as the last attempts at their baskets."""
    like = attempts.copy()
    like["scale"], like["most_work"] = like["listed_scale"], np.inf
    found = [
        _ask(graph, run, batch, some, others, like[some.owners])[0]
        for some, others in _others(batch, members)
    ]
    return np.concatenate([np.empty(0), *found])


def _rescore(
    graph: Csr, accuracy: Accuracy, run: Run, batch: Batch, asked: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Fill in the members' scores and noises. Returns the baskets where one was given up."""
    shares, by_place = plain_shares(graph, batch, accuracy.root_popularity), asked["place"]
    is_given_up = np.zeros(len(asked), bool)
    for some, others in _others(batch, _members(batch, by_place)):
        owners = np.searchsorted(by_place, some.owners)
        # The others' part of the popularity factor, over that of the whole basket.
        gains = others.sums(batch.root_shares[others.nodes]) / others.sums(shares[others.nodes])
        like = asked[owners]
        like["scale"] /= np.ldexp(0.5, np.frexp(np.maximum(gains, 1))[1])
        scores, made = _ask(graph, run, batch, some, others, like)
        own = degree_powers(graph, batch.root_nodes[some.roots], accuracy.popularity)
        boosts, is_made = gains * batch.factors[some.owners] * own, made["count"] > 0
        out[some.roots[is_made], 0] = (scores * boosts)[is_made]
        out[some.roots[is_made], 1] = (made["noise"] * boosts)[is_made]
        np.add.at(asked["spent"], owners, made["spent"])
        is_given_up[owners[~is_made]] = True
    return is_given_up


def rows_with_members(
    graph: Csr, accuracy: Accuracy, run: Run, batch: Batch, attempts: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    """From the lists without members, whose scales are where these attempts begin."""
    lists = np.split(keys, np.cumsum(attempts["count"])[:-1])
    scores, asked = np.zeros((len(batch.root_nodes), 2)), attempts.copy()
    asked["scale"] = asked["listed_scale"]
    while len(asked):
        is_given_up = _rescore(graph, accuracy, run, batch, asked, scores)
        asked["state"], asked["count"] = AWAITS_PASSES * (asked["passes"] > 0), 0
        asked["listed_scale"] = 0.0
        keys = run(read_only(batch._replace(member_scores=scores.ravel())), asked)
        is_made = asked["listed_scale"] > 0
        for attempt, rows in zip(asked, np.split(keys, np.cumsum(asked["count"])), strict=False):
            if attempt["listed_scale"]:
                lists[attempt["place"]], attempts[attempt["place"]] = rows, attempt
        attempts["state"][asked["place"][is_given_up | ~is_made]] = UNSETTLED
        attempts["precision"][asked["place"][is_given_up]] = 0.0
        asked = asked[(asked["state"] == AWAITS_MEMBERS) & ~is_given_up]
    return np.concatenate(lists)
