"""One query's tree, for explaining a score rather than for pushing it."""

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel
from probesim_ray.kernels.merged.probe import ProbeSpace, weigh_tree
from probesim_ray.kernels.merged.settings import Grain, Pairing, Settings
from probesim_ray.kernels.merged.tree import grow_tree
from probesim_ray.kernels.primitives.batch import Roots, stream_of


@kernel
def make_tree(
    graph: Csr, settings: Settings, grain: Grain, pairing: Pairing, roots: Roots, space: ProbeSpace
) -> int:
    """Leave c^l · h_l · o^-B in it, and given pairs, times D. Returns the depth, or ABANDONED."""
    stream, evidence = stream_of(roots, settings.seed), space.evidence[0]
    sums, tree, room = space.sums, space.tree, space.level
    depth = grow_tree(graph, settings, grain, roots, stream, evidence, sums, room, tree)
    if pairing.per_effect:
        weigh_tree(graph, pairing, depth, space)
    return depth
