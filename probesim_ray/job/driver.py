"""The driver of one job: it hands out tasks, and gathers rows or finishes the result folder."""

import logging
import time
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray._version import __version__
from probesim_ray.engines.choice import EngineOptions, start_engine
from probesim_ray.engines.plan import SHORTEST_TASK, Engine, Plan, gaps, in_order
from probesim_ray.engines.sizing import needs_of
from probesim_ray.engines.task import Done
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.parts import PRECISION_UNITS, Part, Record
from probesim_ray.io.results import ResultFolder, claim_folder, telling_parameters
from probesim_ray.io.storage import Location
from probesim_ray.job.audit import Measurement, audit, in_words, manifest_entries, warn_if_short
from probesim_ray.job.forecast import PRECISIONS, Forecast, forecast, foretell, foretell_pairs
from probesim_ray.job.join import Joined
from probesim_ray.job.notices import (
    Tally,
    warn_of_full_lists,
    warn_of_obscure_rows,
    warn_of_silence,
    warn_of_unsettled,
)
from probesim_ray.job.pilot import Choice, JoinPilot, Pilot
from probesim_ray.job.queries import Queries
from probesim_ray.job.row_options import RowOptions
from probesim_ray.job.work import QueryWork
from probesim_ray.job.workers import Workers
from probesim_ray.progress import Activity, Progress, log, show_seconds
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import USUAL_PRECISION, Accuracy
from probesim_ray.simrank.ranker import Ranker

_SHORTEST_PART = 0.25  # seconds; a part is worth a file


class Driver:
    is_quiet = False  # for the trials of another command
    worker_count = 1  # that the forecasts are for

    def __init__(
        self,
        graph: Snapshot,
        queries: Queries,
        row_options: RowOptions,
        accuracy: Accuracy,
        engine_options: EngineOptions,
        audited: int | None = None,
    ) -> None:
        self.graph, self.queries = graph, queries
        self._row_options, self._accuracy = row_options, accuracy
        self._engine_options = engine_options
        self._budget, self._tally = plan_budget(accuracy, GraphSize.of(graph)), Tally()
        if queries.pairs:
            self._budget = self._budget.for_pairs()
        filters, k = row_options.filters(graph.csr), row_options.k
        if isinstance(queries, Joined):
            filters = filters._replace(turns=queries.turns(graph))
        ranker = Ranker(graph, accuracy, self._budget, filters, k, row_options.keep_members)
        self._work, self._audited = QueryWork(graph, ranker, queries, k is not None), audited
        self._choice, self.needs = Choice(accuracy.effort), needs_of(graph, self._budget)
        self._changes: dict[str, Any] = {}  # to the work, by what was chosen

    @property
    def _is_join(self) -> bool:
        return self._work.ranker.is_join

    def _engine(self, count: int, folder: ResultFolder | None) -> AbstractContextManager[Engine]:
        needs, shards = self.needs, self._budget.settings.shards
        title = f"{self._command} {folder.writer.folder.name}" if folder else self._command
        work = replace(self._work, writer=folder.writer if folder else None, title=title)
        tasks = max(
            count * shards, len(self.queries) * self._accuracy.wants_lists, self._audited or 0
        )
        if folder is None:
            return start_engine(self._engine_options, work, needs, tasks, is_brief=shards == 1)
        return start_engine(self._engine_options, work, needs, tasks, once_it_fits=folder.begin)

    def _pilot(self, workers: Workers) -> Pilot | None:
        if self._is_join:
            return JoinPilot(workers)
        usual = self._accuracy.at_precision(USUAL_PRECISION)
        is_large = self._row_options.k and Pilot.repays(usual, len(self.queries))
        return Pilot(workers) if is_large else None

    def _choose_work(self, engine: Engine, left: int) -> None:
        workers, accuracy = Workers(engine, self._work), self._accuracy
        pilot = self._pilot(workers)
        if pilot and log.isEnabledFor(logging.INFO):
            if self._is_join:
                foretell_pairs(workers, pilot)
            else:
                foretell(workers, pilot, accuracy, left)
        if pilot and accuracy.precision:
            self._choice = pilot.choose(accuracy)
        if self._choice.lists and not self.is_quiet:
            log.info("effort %g gave a precision of %.3f in a pilot of %d lists", *self._choice)
        accuracy = accuracy.at_effort(self._choice.effort)
        self._changes = {"accuracy": accuracy, "escapes": workers.escapes(accuracy, left)}

    def _run(self, engine: Engine, todo: list[range], shortest: float) -> Iterator[Done]:
        total, left = len(self.queries), sum(map(len, todo))
        self._choose_work(engine, left)
        engine.focus(**self._changes)
        with Progress("querying", "queries", total, total - left) as progress:
            for done in Plan(engine, todo, self._budget.settings.shards, shortest):
                progress.advance(done.stop - done.start)
                for tally in done.notes:
                    self._tally.add(tally)
                yield done
        if not self.is_quiet:
            self._warn()

    def _warn(self) -> None:
        tally, options, accuracy = self._tally, self._row_options, self._accuracy
        if not self._is_join:  # most of whose queries have no rows
            has_baskets = self.queries.command == "recommend"
            warn_of_silence(tally, options.is_filtered, has_baskets, accuracy.one_step)
        warn_of_unsettled(tally, self._budget.probe, accuracy.wants_lists)
        if self._command == "topk":
            warn_of_full_lists(tally, options.k)
        if options.k and not accuracy.popularity:
            warn_of_obscure_rows(tally)

    def _measure(self, engine: Engine, work: int) -> Measurement | None:
        if not self._row_options.k and not self._is_join:
            return None
        return audit(Workers(engine, self._work), self._audited, work, **self._changes)

    def _mean_precision(self, total: int) -> float | None:
        if not self._accuracy.precision:
            return None
        if self._choice.effort:
            return self._choice.precision
        if self._is_join:  # a mean over lists says little of their pairs
            return None
        return round(total / PRECISION_UNITS / len(self.queries), 6) if len(self.queries) else 1.0

    def empty_table(self) -> pa.Table:
        return self._work.empty_table()

    def tables(self) -> Generator[pa.Table, None, None]:
        """The rows in the order of the queries, in at least one table."""
        if not (count := len(self.queries)):
            yield self._work.empty_table()
            return
        with self._engine(count, None) as engine:
            for done in in_order(self._run(engine, [range(count)], SHORTEST_TASK)):
                yield done.value
            measured = self._measure(engine, self._tally.counts["work"])
        words = in_words(self._mean_precision(self._tally.counts["precision"]), measured)
        if words and not self.is_quiet:
            log.info("%s", words)
            warn_if_short(measured, self._accuracy.precision)

    def forecasts(self) -> list[Forecast]:
        """For the job as it is asked, and then at other precisions."""
        accuracy, is_merged = self._accuracy, self._accuracy.is_merged
        if not len(self.queries):
            return [Forecast(accuracy.precision, accuracy.effort, 0.0, 0)]
        with self._engine(len(self.queries), None) as engine:
            workers, self.worker_count = Workers(engine, self._work), engine.slots()
            pilot = Pilot(workers)
            others = [
                accuracy.at_precision(p) for p in PRECISIONS * is_merged if p != accuracy.precision
            ]
            return [
                forecast(workers, pilot, each, each is not accuracy) for each in (accuracy, *others)
            ]

    def table(self) -> pa.Table:
        table, places = pa.concat_tables(list(self.tables())), self.queries.pair_places
        return table if places is None else table.take(np.argsort(places))

    def _parameters(self) -> Record:
        resolved = {"probe": self._budget.probe, "shards": self._budget.settings.shards}
        return self._row_options.parameters() | asdict(self._accuracy) | resolved

    @property
    def _command(self) -> str:
        command = (
            "pairs" if self.queries.pairs else "topk" if self._row_options.k else "single-source"
        )
        return self.queries.command or command

    def _identity(self) -> Record:
        """Everything that decides the rows."""
        return {
            "command": self._command,
            "graph": self.graph.fingerprint,
            "queries": self.queries.digest(),
            "parameters": telling_parameters(self._parameters()),
        }

    def _manifest(self) -> Record:
        identity, graph, members = self._identity(), self.graph, self.queries.ranks(self.graph.ids)
        resolved = self._parameters() | {"effort": self._choice.effort}
        if self._accuracy.eps is None:  # each query chose its own
            resolved |= {"walk_count": None, "depth": None}
        else:
            resolved |= {"walk_count": self._budget.walk_count, "depth": self._budget.depth}
        return {
            "release": __version__,
            "command": identity["command"],
            "parameters": resolved,
            "graph": {
                "nodes": graph.csr.node_count,
                "edges": graph.csr.edge_count,
                "fingerprint": graph.fingerprint,
                "store_version": graph.store_version,
                "undirected": graph.undirected,
                "bipartite": graph.ids.bipartite,
                "weighted": graph.weighted,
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
                if folder.has_just_replaced:
                    log.info("%s now holds this job's results, which were waiting beside it", out)
                else:
                    log.info("%s already holds this job's results; --overwrite runs it again", out)
                return
            todo = gaps((part[:2] for part in folder.parts), count)
            if (left := sum(map(len, todo))) < count:
                done_before = f"{count - left:,} of {count:,} queries are done"
                log.info("resuming: %s; warnings below count only the others", done_before)
            with self._engine(left, folder) as engine:
                started = time.perf_counter()
                for done in self._run(engine, todo, _SHORTEST_PART):
                    folder.parts += done.parts
                seconds = {"load": load_seconds, "startup": started - began}
                seconds["query"] = time.perf_counter() - started
                measured = self._measure(engine, sum(part.work for part in folder.parts))
                run: dict[str, Any] = {"engine": engine.name, "workers": engine.slots()}
            if not folder.parts:
                folder.parts.append(folder.writer.write(Part(0, 0, 0), self._work.empty_table()))
            precision = self._mean_precision(sum(part.precision for part in folder.parts))
            run |= {
                "estimated_precision": precision,
                **manifest_entries(measured),
                "resumed_queries": count - left,
                "seconds": seconds,
            }
            ranks = self.queries.ranks(self.graph.ids)
            listed = ranks if isinstance(ranks, np.ndarray) else None
            with Activity(f"finishing {out}"):
                folder.finish(count, listed, self._manifest() | run)
        rows, words = sum(part.rows for part in folder.parts), in_words(precision, measured)
        log.info(
            "%s: %s rows for %s queries in %s%s",
            out,
            f"{rows:,}",
            f"{count:,}",
            show_seconds(seconds["query"]),
            words and f"; {words}",
        )
        warn_if_short(measured, self._accuracy.precision)
