"""Jobs on a real multi-node Ray, with faults."""

import json
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray
import ray.data
from ray.cluster_utils import Cluster

from probesim_ray import Graph, InputError, JobError, join, pairs, recommend, single_source, top_k
from probesim_ray.engines import ray_nodes
from probesim_ray.engines.choice import EngineOptions, start_engine
from probesim_ray.engines.loopback import environment
from probesim_ray.engines.plan import MOST_TRIES, Plan
from probesim_ray.engines.sizing import Needs
from probesim_ray.engines.task import Done
from probesim_ray.job.request import Request
from probesim_ray.job.work import QueryWork
from tests import held
from tests.held import Chore, held_processes, held_work
from tests.support import PROBES, PROBESIM, ROOT, busy_edges, wait_for

pytestmark = pytest.mark.slow
GRAPH = Graph.from_edges(*busy_edges(3000, 5))
NODE = {"num_cpus": 1, "object_store_memory": 100 << 20, "dashboard_agent_listen_port": 0}


@pytest.fixture(scope="module")
def expected(bulk_job):
    assert Graph.read(bulk_job[0][1]).edges == GRAPH.edges
    return bulk_job[1]


@pytest.fixture(scope="module")
def cluster(ray_home, expected):
    """A head without CPUs, and two nodes with one each."""
    cluster = Cluster()
    try:
        cluster.add_node(**NODE | {"num_cpus": 0}, include_dashboard=False)
        for _ in range(2):
            cluster.add_node(**NODE)
        ray.cloudpickle.register_pickle_by_value(held)
        ray.init(cluster.address)
        yield cluster
    finally:
        ray.shutdown()
        cluster.shutdown()


@pytest.mark.parametrize("probe", PROBES)
def test_ray_gives_the_rows_of_the_local_engine(cluster, probe):
    graph = GRAPH.update(add=[(1, -5), (1, 2)], remove=[(0, 0)])
    for queries, shards in (([2], 5), (range(-5, 60), 1), (range(9), 2)):
        options = {"probe": probe, "shards": shards, "eps": 0.2, "skip_unknown": True}
        assert single_source(graph, queries, engine="ray", **options).equals(
            single_source(graph, queries, **options)
        )


def test_precision_weights_and_baskets_give_the_rows_of_the_local_engine(cluster):
    ends = busy_edges(3000, 5)
    graph = Graph.from_edges(*ends, weights=1 + ends[0] % 7).update(add=[(1, 2, 0.5)])
    for ask in (
        partial(top_k, graph, sample=200),
        partial(recommend, graph, sample=200, popularity=0.5),
        partial(top_k, graph, sample=200, specificity=0.5, exclude=range(9)),
        partial(recommend, graph, sample=50, specificity=1, member_popularity=1, keep_members=True),
    ):
        assert ask(precision=0.9, engine="ray").equals(ask(precision=0.9))
    ask = partial(recommend, graph, baskets={"one": [1, 2]}, precision=0.9, shards=3)
    assert ask(engine="ray").equals(ask())


@pytest.mark.parametrize("options", [{"eps": 0.1}, {"precision": 0.9}, {"one_step": True}])
def test_a_join_gives_the_rows_of_the_local_engine(cluster, options):
    ask = partial(join, GRAPH, min_score=0.03, min_degree=2, **options)
    assert len(table := ask(engine="ray")) > 100 and table.equals(ask())


def test_another_address_is_refused_once_ray_is_joined(cluster):
    with pytest.raises(InputError, match="has joined Ray at"):
        top_k(GRAPH, [0], address="127.0.0.1:9")
    assert top_k(GRAPH, [0], address=cluster.address).equals(top_k(GRAPH, [0]))


def test_text_ids_and_pairs(cluster):
    graph = Graph.from_edges(*([f"n{i}" for i in ends] for ends in busy_edges(300, 3)))
    asked = [("n1", "n2"), ("n0", "n5"), ("n1", "n1")]
    assert pairs(graph, asked, engine="ray", shards=3).equals(pairs(graph, asked, shards=3))


def test_one_query_runs_in_several_workers(cluster, tmp_path):
    class Reporting(QueryWork):
        def run_shards(self, position, shards):
            assert not self.graph.csr.in_neighbors.flags.writeable  # a view of the object store
            (tmp_path / str(os.getpid())).touch()
            while len(list(tmp_path.iterdir())) < 2:  # or one worker could take every shard
                time.sleep(0.02)
            return QueryWork.run_shards(self, position, shards)

    job = Request(queries=[0], k=50, shards=8, probe="hybrid", engine="ray").driver(GRAPH._snapshot)
    job._work = Reporting(**vars(job._work))
    assert job.table().equals(top_k(GRAPH, [0], shards=8, probe="hybrid"))
    processes = {int(path.name) for path in tmp_path.iterdir()}
    assert len(processes) >= 2 and os.getpid() not in processes


@pytest.fixture
def gate(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("gate")
    monkeypatch.setattr("probesim_ray.job.driver.QueryWork", held_work(folder, 1000))
    return folder


@contextmanager
def in_mid_job(gate, out, expected):
    """Yields the processes of both workers, each held in a task."""
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(top_k, GRAPH, all=True, k=10, engine="ray", out=out)
        try:
            wait_for(lambda: len(held_processes(gate)) == 2 or job.done())
            assert not job.done(), job.exception()
            yield held_processes(gate)
        finally:
            (gate / "open").touch()
        job.result()
    assert pq.read_table(out).equals(expected) and (out / "_SUCCESS").exists()


def workers_on(node, processes):
    raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
    return [process for process in raylet.children() if process.pid in processes]


def test_a_killed_worker_costs_only_its_task(cluster, expected, gate, tmp_path, caplog, capsys):
    with in_mid_job(gate, tmp_path, expected) as processes:
        psutil.Process(min(processes)).kill()
    assert caplog.text.count("will run again") == 1 and not capsys.readouterr().out


def test_a_node_dies_and_another_joins(cluster, expected, gate, tmp_path, caplog):
    with in_mid_job(gate, tmp_path, expected) as processes:
        doomed = next(iter(cluster.worker_nodes))
        (lost,) = workers_on(doomed, processes)
        cluster.remove_node(doomed, allow_graceful=False)
        with suppress(psutil.NoSuchProcess):
            lost.kill()
        newcomer = cluster.add_node(**NODE)
        wait_for(lambda: workers_on(newcomer, held_processes(gate)))
    assert "will run again" in caplog.text


@pytest.mark.parametrize(
    ("fault", "cause"), [("memory", "out of memory"), ("exit", "WorkerCrashed")]
)
def test_a_task_that_keeps_failing_ends_the_job(cluster, tmp_path, fault, cause):
    class Failing(Chore):
        def run_span(self, start, stop, seconds):
            (tmp_path / str(time.time_ns())).touch()
            return bytearray(1 << 60) if fault == "memory" else os._exit(1)

    with (
        start_engine(EngineOptions("ray"), Failing(), Needs(0, 0), 1) as engine,
        pytest.raises(JobError, match=cause),
    ):
        list(Plan(engine, [range(1)]))
    assert len(list(tmp_path.iterdir())) == MOST_TRIES


def test_a_killed_driver_leaves_room_for_the_next_graph(cluster, tmp_path):
    command = [sys.executable, "-m", "tests.ballast", cluster.address, tmp_path]
    with subprocess.Popen(command, cwd=ROOT) as driver:
        try:
            wait_for(lambda: len(list(tmp_path.iterdir())) == 2 or driver.poll() is not None)
        finally:
            driver.kill()
    assert driver.returncode < 0
    (tmp_path / "open").touch()
    subprocess.run(command, cwd=ROOT, check=True, timeout=240)
    assert len(list(tmp_path.iterdir())) > 3


def test_an_out_that_workers_cannot_see_is_refused(cluster):
    with pytest.raises(InputError, match="would be lost"):
        top_k(GRAPH, [0], engine="ray", out="memory://only-in-the-driver")


def test_a_graph_beyond_the_object_store_is_refused(cluster):
    with (
        pytest.raises(InputError, match="--object-store-memory"),
        start_engine(EngineOptions("ray"), None, Needs(1 << 30, 0), 1),
    ):
        pass


def test_a_node_that_is_too_small_gets_no_tasks(cluster, caplog):
    class Locating(Chore):
        def run_span(self, start, stop, seconds):
            return Done(start, stop, value=ray.get_runtime_context().get_node_id())

    small = cluster.add_node(**NODE | {"num_cpus": 4, "object_store_memory": 80 << 20})
    try:
        with start_engine(EngineOptions("ray"), Locating(), Needs(70 << 20, 0), 40) as engine:
            used = {done.value for done in Plan(engine, [range(i, i + 1) for i in range(40)])}
    finally:
        cluster.remove_node(small)
    assert used and small.node_id not in used and caplog.text.count("gets no tasks") == 1


def test_a_job_is_refused_if_only_small_nodes_join(cluster, monkeypatch):
    monkeypatch.setattr(ray_nodes, "_JOINING_SECONDS", 0)
    with pytest.raises(InputError, match="a worker needs about"):
        ray_nodes.HealthyNodes(Needs(0, 1 << 60)).cpus()


@contextmanager
def node_without_environments(cluster):
    """It cannot fetch a job's code."""
    with environment({"RAY_RUNTIME_ENV_FAIL_DOWNLOAD_FOR_TESTING": "1"}):
        node = cluster.add_node(**NODE | {"num_cpus": 3}, runtime_env_dir_name="broken")
    try:
        yield node
    finally:
        cluster.remove_node(node)


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_node_that_cannot_build_its_environment_is_named_and_left_out(
    cluster, bulk_job, tmp_path, has_folder
):
    command, expected = bulk_job
    command = [*PROBESIM, *command, "--address", cluster.address, *["--out", tmp_path] * has_folder]
    with node_without_environments(cluster) as broken:
        run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    (notice,) = [line for line in run.stderr.splitlines() if "goes on without" in line]
    assert broken.node_id[:8] in notice and "runtime environment" in notice
    if has_folder:
        assert pq.read_table(tmp_path).equals(expected)
    else:
        listed = [int(line.split()[1]) for line in run.stdout.splitlines()[1:]]
        assert listed == expected["node"].to_pylist()


@pytest.mark.parametrize("fault", ["exit", "raise"])
def test_a_node_that_fails_only_real_tasks_is_left_out(cluster, caplog, fault):
    broken = cluster.add_node(**NODE | {"num_cpus": 2})
    broken_id = broken.node_id

    class Fussy(Chore):
        def run_span(self, start, stop, seconds):
            if ray.get_runtime_context().get_node_id() == broken_id:
                return os._exit(1) if fault == "exit" else open("/no/such/mount")
            time.sleep(0.05)
            return Done(start, stop)

    done = []
    try:
        with start_engine(EngineOptions("ray"), Fussy(), Needs(0, 0), 40) as engine:
            for _ in range(50):
                done = list(Plan(engine, [range(i, i + 1) for i in range(40)]))
                if "goes on without" in caplog.text:
                    break
    finally:
        cluster.remove_node(broken)
    assert sorted(each.start for each in done) == list(range(40))
    (notice,) = [line for line in caplog.messages if "goes on without" in line]
    assert broken_id[:8] in notice


def test_tasks_are_named_by_their_job_and_queries(cluster, expected, gate, tmp_path):
    with in_mid_job(gate, tmp_path / "similar", expected) as processes:
        titles = [" ".join(psutil.Process(pid).cmdline()).strip() for pid in processes]
    assert all(re.fullmatch(r"ray::probesim topk similar queries \d+-\d+", t) for t in titles)


def test_ray_datasets_as_edges_and_as_queries(cluster):
    sources, targets = busy_edges(300, 3)
    table = pa.table({"weight": 1.0 + sources % 3, "target": targets, "source": sources})
    dataset = ray.data.from_arrow([table[:0], table[:1], table[1:500], table[500:]])
    graph, whole = (Graph.from_arrow(rows, weight_column="weight") for rows in (dataset, table))
    assert graph._snapshot.fingerprint == whole._snapshot.fingerprint
    asked = ray.data.from_arrow([pa.table({"id": [7, 3]}), pa.table({"id": [5]})])
    assert top_k(graph, asked, exclude=asked).equals(top_k(graph, [7, 3, 5], exclude=[7, 3, 5]))
    rows = [pa.table({"query": [1, 1], "node": [2, 3]}), pa.table({"query": [4], "node": [2]})]
    listed = ray.data.from_arrow(rows), [(1, 2), (1, 3), (4, 2)]
    assert pairs(graph, listed[0]).equals(pairs(graph, listed[1]))
    assert recommend(graph, baskets=listed[0]).equals(recommend(graph, baskets=listed[1]))
    with pytest.raises(InputError, match="no edges"):
        Graph.from_arrow(ray.data.from_arrow(table[:0]))
    with pytest.raises(InputError, match="row 502"):
        gap = pa.table({"source": [1, None], "target": [2, 3]})
        Graph.from_arrow(ray.data.from_arrow([table[:500].select(["source", "target"]), gap]))


def test_pooling_gives_the_same_verdict_on_ray(cluster, cli, tmp_path):
    GRAPH.save(tmp_path / "store")
    top_k(GRAPH, range(6), k=3, out=tmp_path / "out")
    command = "evaluate", tmp_path / "store", tmp_path / "out", "--reference", "pool", "--json"
    reports = [
        json.loads(cli(*command, "--tolerance", 0.01, "--engine", e).out) for e in ("ray", "local")
    ]
    assert reports[0] == reports[1] and reports[0][0]["queries"] == 6
