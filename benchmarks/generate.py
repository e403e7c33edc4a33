"""Write the synthetic graphs of the docs, as Parquet. A seed always gives the same edges."""

from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.reporting import NEW_PATH

_SHARD_ROWS = 8_000_000
_NEARBY, _WIDEST = 0.7, 4096  # the share of links within a community, and the most that one spans
_MIXER, _SCATTERER = 7919, 2_654_435_761  # primes, so that multiplying by one permutes the nodes
_SEED = click.option("--seed", default=0)


@click.group(help=__doc__)
def main() -> None:
    pass


def _favourites(rng: np.random.Generator, nodes: int, count: int, skew: int) -> np.ndarray:
    """A few nodes are drawn far more often than the rest, and they lie all over the ring."""
    return (rng.random(count) ** skew * nodes).astype(np.int64) * _MIXER % nodes


def _links(rng: np.random.Generator, nodes: int, rows: int) -> np.ndarray:
    """Nodes stand on a ring, and link to a neighbour there or to a celebrity. A third link back."""
    count = rows - rows // 4
    followers, celebrities = (_favourites(rng, nodes, count, skew) for skew in (2, 3))
    distances = (_WIDEST ** rng.random(count)).astype(np.int64) * rng.choice([-1, 1], count)
    followed = np.where(rng.random(count) < _NEARBY, (followers + distances) % nodes, celebrities)
    links = np.stack([followers, followed])
    return np.hstack([links, links[::-1, : rows - count]])


@main.command()
@click.argument("out", type=NEW_PATH)
@click.option("--nodes", type=click.IntRange(2, 2**31 - 1), required=True)
@click.option("--edges", type=click.IntRange(1), required=True, help="Some will be repeats.")
@_SEED
def social(out: Path, nodes: int, edges: int, seed: int) -> None:
    """A folder of shards, with heavy-tailed degrees, communities and scattered ids."""
    out.mkdir(parents=True)
    for number, done in enumerate(range(0, edges, _SHARD_ROWS)):
        links = _links(np.random.default_rng([seed, number]), nodes, min(edges - done, _SHARD_ROWS))
        table = pa.table(list((links * _SCATTERER % nodes).astype(np.int32)), ["source", "target"])
        pq.write_table(table, out / f"shard-{number:04d}.parquet", use_dictionary=False)


@main.command()
@click.argument("out", type=NEW_PATH)
@click.option("--buyers", type=click.IntRange(1), required=True)
@click.option("--items", type=click.IntRange(1), required=True)
@click.option("--mean", type=click.FloatRange(1), required=True, help="Of a buyer's purchases.")
@_SEED
def purchases(out: Path, buyers: int, items: int, mean: float, seed: int) -> None:
    """One file. Item i sells in proportion to 1/i, and baskets have geometric sizes."""
    rng, sales = np.random.default_rng(seed), 1 / np.arange(1, items + 1)
    buyer = np.arange(buyers).repeat(rng.geometric(1 / mean, buyers))
    item = rng.choice(items, len(buyer), p=sales / sales.sum())
    out.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"source": buyer, "target": item}), out)


if __name__ == "__main__":
    main()
