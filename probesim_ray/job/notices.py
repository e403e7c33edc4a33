"""What a job tells its user about the lists that it made."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray.graph.csr import degrees
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.job.queries import show_ids
from probesim_ray.kernels.lists.rows import split_keys
from probesim_ray.kernels.merged.settings import SETTLED
from probesim_ray.progress import log
from probesim_ray.simrank.batches import Rows

_EXAMPLES = 5
_FEW_EDGES, _MANY_EDGES = 2, 5
_SAMPLED_ROWS = 4096  # of a part


@dataclass
class Tally:
    """Counts of queries or rows by kind, with the ids of a few."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))

    def add(self, more: "Tally") -> None:
        self.counts.update(more.counts)
        for kind, ids in more.examples.items():
            self.examples[kind] = (self.examples[kind] + ids)[:_EXAMPLES]

    def note(self, kind: str, labels: pa.Array, is_of_kind: np.ndarray) -> None:
        if count := int(is_of_kind.sum()):
            self.counts[kind] += count
            self.examples[kind] = labels.take(np.flatnonzero(is_of_kind)[:_EXAMPLES]).to_pylist()

    def named(self, kind: str) -> str:
        count = self.counts[kind]
        ids = show_ids(pa.array(self.examples[kind]), count)
        return f"{'queries' if count > 1 else 'query'} {ids}"


def tally_rows(graph: Snapshot, labels: pa.Array, rows: Rows) -> Tally:
    tally, is_settled = Tally(), rows.attempts["state"] == SETTLED
    root_degrees = rows.attempts["root_degree"]
    tally.note("silent", labels, (rows.counts == 0) & is_settled)
    tally.note("unsettled", labels, ~is_settled)
    tally.counts["sourceless"] = int(np.sum((rows.counts == 0) & (root_degrees == 0)))
    if graph.ids.bipartite:
        places = np.arange(0, len(rows.keys), len(rows.keys) // _SAMPLED_ROWS + 1)
        owners = np.searchsorted(np.cumsum(rows.counts), places, "right")
        ranks = split_keys(rows.keys[places[root_degrees[owners] >= _MANY_EDGES]])[0]
        listed = degrees(graph.csr, graph.ids.nodes_at(ranks.astype(np.int64)), inward=True)
        tally.counts.update(of_busy=len(listed), obscure=int(np.sum(listed <= _FEW_EDGES)))
    return tally


def warn_of_silence(tally: Tally, is_filtered: bool, has_baskets: bool, is_one_step: bool) -> None:
    reasons = []
    if sourceless := tally.counts["sourceless"]:
        reasons.append(
            f"Nothing points to {'any member of the basket of ' * has_baskets}{sourceless:,} of "
            "them, and nodes are compared by what points to them. If your edges run the other "
            "way, try --reverse; if they have no direction, --undirected; and if they join two "
            "kinds of thing, such as customers and products, --bipartite."
        )
    if other := tally.counts["silent"] - sourceless:
        leads = "points" if is_one_step else "leads"
        reasons.append(
            f"For {other:,} of them, nothing that {leads} to them also {leads} to another node"
            + " in equally many steps" * (not is_one_step)
            + ", or the filters removed every match: try looser ones" * is_filtered
            + "."
            + " Without --one-step, longer paths count too." * is_one_step
        )
    if reasons:
        log.warning("no rows for %s. %s", tally.named("silent"), " ".join(reasons))


def warn_of_unsettled(tally: Tally, probe: str, has_precision: bool) -> None:
    if not tally.counts["unsettled"]:
        return
    if probe != "merged":
        cause = (
            f"may be short, as the {probe} probe can miss scores far below eps; "
            "--probe merged looks further"
        )
    elif has_precision:
        cause = (
            "reached the limit of work before the precision; the estimate counts them as they are"
        )
    else:
        cause = (
            "may be short or out of order, as their scores are too faint for the limit of work; "
            "lower --eps, or give --precision"
        )
    log.warning("the lists of %s %s", tally.named("unsettled"), cause)


def warn_of_full_lists(tally: Tally, k: int | None) -> None:
    if count := tally.counts["full"]:
        log.warning(
            "-k %d, and not --min-score, ended %s of the lists, so more nodes may reach that "
            "score; raise -k, or use probesim join for every such pair",
            *(k, f"{count:,}"),
        )


def warn_of_obscure_rows(tally: Tally) -> None:
    if 2 * tally.counts["obscure"] > tally.counts["of_busy"]:
        log.warning(
            "most listed nodes have only one or two edges, which SimRank favours; "
            "try --popularity 0.5 --specificity 0.5 --min-degree 5, or let probesim tune choose"
        )
