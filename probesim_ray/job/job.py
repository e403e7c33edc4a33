"""One job, from checked parameters to rows or a finished result folder."""

import time
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray._version import __version__
from probesim_ray.checks import checked_fraction, checked_integer
from probesim_ray.engines.choice import Running, start_engine
from probesim_ray.engines.plan import SHORTEST_TASK, Engine, Plan, gaps, in_order
from probesim_ray.engines.sizing import needs_of
from probesim_ray.engines.task import Done
from probesim_ray.graph.snapshot import Snapshot, checksum
from probesim_ray.io.results import Part, Record, ResultFolder, claim_folder
from probesim_ray.io.storage import Location
from probesim_ray.job.queries import Queries, show_ids
from probesim_ray.job.work import QueryWork, Silence
from probesim_ray.kernels.selection import Filters
from probesim_ray.progress import Progress, log
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.scorer import Scorer

_SHORTEST_PART = 0.25  # seconds; a part is worth a file


@dataclass(frozen=True, eq=False)
class Listing:
    """Which of a query's scores become rows."""

    k: int | None = None
    min_score: float = 0.0
    exclude_neighbors: bool = False
    candidates: np.ndarray | None = None  # a bit for each node

    def __post_init__(self) -> None:
        self.__dict__.update(
            k=None if self.k is None else checked_integer("k", self.k, 1),
            min_score=checked_fraction("min_score", self.min_score, ends_allowed=True),
            exclude_neighbors=bool(self.exclude_neighbors),
        )

    def filters(self, node_count: int) -> Filters:
        candidates = np.empty(0, np.uint8) if self.candidates is None else self.candidates
        limit = min(self.k or node_count, node_count)
        return Filters(limit, self.min_score, self.exclude_neighbors, candidates)

    @property
    def is_filtered(self) -> bool:
        return bool(self.min_score or self.exclude_neighbors or self.candidates is not None)


class Job:
    def __init__(
        self,
        graph: Snapshot,
        queries: Queries,
        listing: Listing,
        accuracy: Accuracy,
        running: Running,
    ) -> None:
        self.graph, self.queries = graph, queries
        self._listing, self._accuracy, self._running = listing, accuracy, running
        csr = graph.csr
        self._budget = plan_budget(accuracy, csr.node_count, csr.edge_count)
        scorer = Scorer(csr, graph.ids.order, self._budget, listing.filters(csr.node_count))
        self._work = QueryWork(graph, scorer, queries, with_rank=listing.k is not None)

    def _engine(self, count: int, folder: ResultFolder | None) -> AbstractContextManager[Engine]:
        needs, shards = needs_of(self.graph, self._budget), self._budget.settings.shards
        work, tasks = replace(self._work, writer=folder.writer if folder else None), count * shards
        if folder is None:
            return start_engine(self._running, work, needs, tasks, is_brief=shards == 1)
        return start_engine(self._running, work, needs, tasks, once_it_fits=folder.begin)

    def _run(self, engine: Engine, todo: list[range], shortest: float) -> Iterator[Done]:
        total, silence = len(self.queries), Silence()
        with Progress("querying", "queries", total, total - sum(map(len, todo))) as progress:
            for done in Plan(engine, todo, self._budget.settings.shards, shortest):
                progress.advance(done.stop - done.start)
                for note in done.notes:
                    silence.add(note)
                yield done
        if silence.examples:
            log.warning("%s", self._explain(silence))

    def _explain(self, silence: Silence) -> str:
        count, reasons = silence.no_in_edges + silence.other, []
        if silence.no_in_edges:
            reasons.append(
                f"{silence.no_in_edges:,} with no in-edges (SimRank compares nodes by what points "
                "to them; see --reverse, --undirected and --bipartite)"
            )
        if silence.other:
            filtered = ", or whose matches the filters removed" * self._listing.is_filtered
            reasons.append(
                f"{silence.other:,} whose in-edges lead back to nothing that another node's do "
                f"(or too faintly for this eps){filtered}"
            )
        ids = show_ids(self.graph.ids.labels(np.array(silence.examples)), count)
        return f"no rows for {'queries' if count > 1 else 'query'} {ids}: {'; '.join(reasons)}"

    def tables(self) -> Generator[pa.Table, None, None]:
        """The rows in the order of the queries, in at least one table."""
        if not (count := len(self.queries)):
            yield self._work.empty_table()
            return
        with self._engine(count, None) as engine:
            for done in in_order(self._run(engine, [range(count)], SHORTEST_TASK)):
                yield done.value

    def table(self) -> pa.Table:
        table, places = pa.concat_tables(list(self.tables())), self.queries.pair_places
        return table if places is None else table.take(np.argsort(places))

    def _identity(self) -> Record:
        """Everything that decides the rows."""
        listing, accuracy, settings = self._listing, self._accuracy, self._budget.settings
        command = "topk" if listing.k else "single-source"
        return {
            "command": command if self.queries.pair_offsets is None else "pairs",
            "graph": self.graph.fingerprint,
            "queries": self.queries.digest(),
            "parameters": {
                "k": listing.k,
                **{name: getattr(accuracy, name) for name in ("decay", "eps", "delta", "seed")},
                "probe": self._budget.probe,
                "shards": settings.shards,
                "min_score": listing.min_score,
                "exclude_neighbors": listing.exclude_neighbors,
                "candidates": None if listing.candidates is None else checksum(listing.candidates),
            },
        }

    def _manifest(self) -> Record:
        identity, graph, members = self._identity(), self.graph, self.queries.members
        resolved = {"walk_count": self._budget.walk_count, "depth": self._budget.settings.depth}
        return {
            "release": __version__,
            "command": identity["command"],
            "parameters": identity["parameters"] | resolved,
            "graph": {
                "nodes": graph.csr.node_count,
                "edges": graph.csr.edge_count,
                "fingerprint": graph.fingerprint,
                "store_version": graph.store_version,
                "undirected": graph.undirected,
                "bipartite": graph.ids.bipartite,
            },
            "queries": len(self.queries),
            "query_digest": identity["queries"],
            "query_ranks": [members.start, members.stop] if isinstance(members, range) else None,
        }

    def write(self, out: Location, overwrite: bool, load_seconds: float = 0.0) -> None:
        """Fill the folder, going on from the parts that an earlier run of this job finished."""
        count, began = len(self.queries), time.perf_counter()
        with claim_folder(out, self._identity(), overwrite, __version__) as folder:
            if folder.is_complete:
                log.info("%s already holds this job's results; --overwrite runs it again", out)
                return
            todo = gaps(folder.parts, count)
            if (left := sum(map(len, todo))) < count:
                log.info("resuming: %s of %s queries are done", f"{count - left:,}", f"{count:,}")
            with self._engine(left, folder) as engine:
                started = time.perf_counter()
                for done in self._run(engine, todo, _SHORTEST_PART):
                    folder.parts += done.parts
                seconds = {"load": load_seconds, "startup": started - began}
                seconds["query"] = time.perf_counter() - started
                run: dict[str, Any] = {"engine": engine.name, "workers": engine.slots()}
            if not folder.parts:
                folder.writer.write(0, 0, self._work.empty_table())
                folder.parts.append(Part(0, 0, 0))
            if not isinstance(members := self.queries.members, range):
                folder.save_queries(self.graph.ids.ranks(members))
            run |= {"resumed_queries": count - left, "seconds": seconds}
            folder.finish(count, self._manifest() | run)
        rows = sum(part.rows for part in folder.parts)
        log.info(
            "%s: %s rows for %s queries in %.3g s", out, f"{rows:,}", f"{count:,}", seconds["query"]
        )
