"""From sums over in-neighbours to their means."""

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.kernels.primitives.adjacency import divisor, prefetch_divisor
from probesim_ray.kernels.primitives.noise import scaled
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, clear, contents, set_entry


@subroutine
def divide_sums(graph: Csr, sums: Scores) -> None:
    nodes, values, noises = sums
    for i in range(len(nodes)):
        prefetch_divisor(graph, nodes, i)
        share = 1.0 / divisor(graph, nodes[i])
        values[i], noises[i] = values[i] * share, scaled(noises[i], share)


@subroutine
def take_means(graph: Csr, sums: ScoreMap, factor: float, drop: float, out: Scores) -> int:
    """Drain sums over in-neighbours as factor × mean, keeping those above `drop`."""
    (nodes, values, noises), kept = contents(sums), signed(0)
    for i in range(len(nodes)):
        prefetch_divisor(graph, nodes, i)
        share = factor / divisor(graph, nodes[i])
        set_entry(out, kept, nodes[i], values[i] * share, scaled(noises[i], share))
        kept += signed(values[i] * share > drop)
    clear(sums)
    return kept
