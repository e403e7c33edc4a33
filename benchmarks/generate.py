"""Write a synthetic graph with heavy-tailed degrees and local clusters, as Parquet shards."""

from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.reporting import NEW_PATH

_SHARD = 10_000_000


@click.command(help=__doc__)
@click.argument("out", type=NEW_PATH)
@click.option("--nodes", type=click.IntRange(2), required=True)
@click.option("--edges", type=click.IntRange(1), required=True, help="Some will be repeats.")
def main(out: Path, nodes: int, edges: int) -> None:
    out.mkdir(parents=True)
    rng = np.random.default_rng(0)
    by_activity, by_fame, names = (rng.permutation(nodes) for _ in range(3))
    for number, start in enumerate(range(0, edges, _SHARD)):
        size = min(_SHARD, edges - start)
        sources = by_activity[(nodes * rng.beta(0.55, 1, size)).astype(int) % nodes]
        famous = by_fame[(nodes * rng.beta(0.35, 1, size)).astype(int) % nodes]
        nearby = (
            sources + (40 * rng.standard_cauchy(size)).clip(-nodes, nodes).astype(int)
        ) % nodes
        targets = np.where(rng.random(size) < 0.25, famous, nearby)
        table = pa.table({"source": names[sources], "target": names[targets]})
        pq.write_table(table, out / f"shard-{number:04d}.parquet")


if __name__ == "__main__":
    main()
