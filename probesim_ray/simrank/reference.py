"""The paper's Algorithms 1 and 2 in plain Python: what the kernels are tested against."""

import math
import random
from collections import defaultdict
from collections.abc import Mapping, Sequence

InLists = Mapping[int, Sequence[int]]


def random_walk(in_lists: InLists, start: int, decay: float, rng: random.Random) -> list[int]:
    """A √c-walk: follow a random in-edge, and stop with probability 1 - √c at each step."""
    path = [start]
    while in_lists[path[-1]] and rng.random() < math.sqrt(decay):
        path.append(rng.choice(in_lists[path[-1]]))
    return path


def probe(in_lists: InLists, path: Sequence[int], decay: float) -> dict[int, float]:
    """For each node, the chance that its √c-walk first meets `path` at the path's end."""
    scores = {path[-1]: 1.0}
    for avoided in reversed(path[:-1]):
        reached = {}
        for node, sources in in_lists.items():
            total = sum(scores.get(source, 0.0) for source in sources)
            if total and node != avoided:
                reached[node] = math.sqrt(decay) * total / len(sources)
        scores = reached
    return scores


def single_source(
    in_lists: InLists, query: int, decay: float, walk_count: int, seed: int = 0
) -> dict[int, float]:
    """Estimate s(query, ·) by probing every prefix of `walk_count` (n_r) √c-walks."""
    rng, scores = random.Random(seed), defaultdict[int, float](float)
    for _ in range(walk_count):
        path = random_walk(in_lists, query, decay, rng)
        for end in range(2, len(path) + 1):
            for node, score in probe(in_lists, path[:end], decay).items():
                scores[node] += score / walk_count
    return dict(scores)
