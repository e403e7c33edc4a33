"""The rows of a query whose push cut hubs short, from the candidates that it found."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel, signed
from probesim_ray.kernels.merged.escape import apply_escape
from probesim_ray.kernels.merged.level_tree import LevelTree, grow_levels
from probesim_ray.kernels.merged.pull import Pull, pull_scores
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.merged.sweep import next_tree
from probesim_ray.kernels.primitives.attempt import ABANDONED, roots_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.queries import Asked, Output, write_rows
from probesim_ray.kernels.shard import new_trial


class Shortlist(NamedTuple):
    reached: LevelTree  # with the candidates, of importance 1, as its level 0
    quantum: float


@kernel
def rescore(
    graph: Csr,
    settings: MergedSettings,
    asked: Asked,
    attempts: np.ndarray,
    shortlist: Shortlist,
    space: MergedSpace,
    out: Output,
) -> None:
    """Make the one attempt, on the shortlist alone."""
    attempt, tree, reached = attempts[0], next_tree(space.parking), shortlist.reached
    roots = roots_of(asked.batch, attempt["place"])
    trial = new_trial(settings.seed, signed(0), attempt, roots, asked.job)
    attempt["start"], attempt["count"] = 0, ABANDONED
    depth = grow_levels(graph, settings, trial, roots, space.sums, tree)
    if depth != ABANDONED:
        apply_escape(graph, settings, trial, depth, space)
        pull = Pull(settings.decay, shortlist.quantum, depth, draw(trial.stream, 2))
        if pull_scores(graph, pull, tree, reached, space.sums):
            write_rows(graph, asked, attempt, reached.entries, reached.starts[1], out)
