"""The scratch arrays of the merged probe."""

from typing import NamedTuple

import numpy as np

from probesim_ray.kernels.merged.dropped import Dropped, new_dropped
from probesim_ray.kernels.merged.escape import EscapeSpace, new_escape_space
from probesim_ray.kernels.merged.level_tree import LevelTree
from probesim_ray.kernels.merged.settings import MOST_LEVELS
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, new_score_map, new_scores


class MergedSpace(NamedTuple):
    sums: ScoreMap
    frontier: Scores
    tree: LevelTree
    dropped: Dropped
    escapes: EscapeSpace


def new_merged_space(node_count: int, tree_entries: int) -> MergedSpace:
    return MergedSpace(
        new_score_map(node_count),
        new_scores(node_count),
        LevelTree(new_scores(tree_entries), np.empty(MOST_LEVELS + 2, np.int64)),
        new_dropped(2 * tree_entries),
        new_escape_space(node_count),
    )
