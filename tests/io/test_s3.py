"""Object storage, against a moto server on loopback."""

import os
import re
import secrets
import subprocess
import sys
import threading
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, top_k
from probesim_ray.io.parts import Part, TakenOverError
from probesim_ray.io.results import claim_folder
from probesim_ray.io.storage import Location
from probesim_ray.readers.files.folders import list_shards
from tests.readers.test_lakes import table_with_a_deleted_row
from tests.servers import SECRET
from tests.support import (
    PROBESIM,
    TOY_EDGES,
    assert_concurrent_updates_all_land,
    edges_of,
    graph_of,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def bucket(s3):
    s3.mkdir(name := f"b{secrets.token_hex(4)}")
    for shard in range(2):
        s3.pipe(
            f"{name}/edges/{shard}.txt",
            "".join(f"{a} {b}\n" for a, b in TOY_EDGES[shard::2]).encode(),
        )
    return f"s3://{name}"


def read_rows(s3, folder):
    return pq.read_table(sorted(s3.glob(f"{folder}/*.parquet")), filesystem=s3)


def test_edges_stores_lists_and_results(cli, s3, bucket):
    s3.pipe({f"{bucket}/queries.txt": b"a\nz\n", f"{bucket}/add.txt": b"b z\n"})
    logs = [cli("import", f"{bucket}/edges/*.txt", "--out", f"{bucket}/store").err]
    logs += [cli("update", f"{bucket}/store", "--add", f"{bucket}/add.txt").err]
    command = (
        "topk",
        f"{bucket}/store",
        "--queries",
        f"{bucket}/queries.txt",
        "--out",
        f"{bucket}/out",
    )
    logs += [cli(*command).err, s3.cat(f"{bucket}/out/_manifest.json").decode()]
    expected = top_k(graph_of(TOY_EDGES).update([("b", "z")]), ["a", "z"])
    assert read_rows(s3, f"{bucket}/out").equals(expected)
    assert not any(SECRET in text for text in logs)
    assert "already holds" in cli(*command).err
    assert "--overwrite" in cli(*command, "-k", 1, expect=2).err
    cli(*command, "-k", 1, "--overwrite")
    assert len(read_rows(s3, f"{bucket}/out")) == 2 and len(s3.find(f"{bucket}/out")) <= 5
    assert "1.000000" in cli("evaluate", f"{bucket}/store", f"{bucket}/out").out


def test_a_delta_table(s3, bucket, tmp_path):
    table = table_with_a_deleted_row(tmp_path / "table", partition_by=["src"])
    s3.put(str(table), f"{bucket}/lake", recursive=True)
    assert edges_of(Graph.read(f"{bucket}/lake")) == {(1, 2), (1, 3), (4, 3)}


def test_ray_workers_find_credentials_in_the_real_home(s3, bucket, tmp_path, monkeypatch):
    (tmp_path / ".aws").mkdir()
    keys = f"[default]\naws_access_key_id = testing\naws_secret_access_key = {SECRET}\n"
    (tmp_path / ".aws" / "credentials").write_text(keys)
    with monkeypatch.context() as patch:
        patch.setenv("HOME", str(tmp_path))
        patch.delenv("AWS_ACCESS_KEY_ID")
        patch.delenv("AWS_SECRET_ACCESS_KEY")
        options = "--all", "--engine", "ray", "--out", f"{bucket}/out"
        subprocess.run([*PROBESIM, "topk", f"{bucket}/edges", *options], check=True)
    assert read_rows(s3, f"{bucket}/out").equals(top_k(graph_of(TOY_EDGES), all=True))


def test_updates_at_once_lose_nothing(bucket):
    graph_of(TOY_EDGES).save(f"{bucket}/store")
    assert_concurrent_updates_all_land(f"{bucket}/store")


def test_a_second_job_shuts_the_first_out(cli, s3, bucket):
    rows = top_k(Graph.read(f"{bucket}/edges"), all=True)
    with claim_folder(Location.of(f"{bucket}/out"), {"parameters": {}}, False, "0") as first:
        first.begin()
        first.writer.write(Part(0, 1, len(rows)), rows)
        cli("topk", f"{bucket}/edges", "--all", "--out", f"{bucket}/out", "--overwrite")
        with pytest.raises(TakenOverError):
            first.writer.write(Part(1, 2, len(rows)), rows)
    assert read_rows(s3, f"{bucket}/out").equals(rows)
    assert not s3.glob(f"{bucket}/out/_staging*")


def test_refusals(cli, bucket):
    assert "does not exist" in cli("info", f"{bucket}/nothing.txt", expect=2).err
    for command in (["topk", f"{bucket}/edges", "--all"], ["import", f"{bucket}/edges"]):
        assert "bucket" in cli(*command, "--out", "s3://absent/out", expect=2).err
    message = cli("info", f"s3://key:{SECRET}@bucket/edges", expect=2).err
    assert "environment" in message and SECRET not in message


def test_a_missing_driver_names_the_extra():
    script = "import sys; sys.modules['s3fs'] = None; from probesim_ray.cli import main; main()"
    run = subprocess.run(
        [sys.executable, "-c", script, "info", "s3://b/e"], capture_output=True, text=True
    )
    assert run.returncode == 2 and "probesim-ray[s3]" in run.stderr


class Relay(BaseHTTPRequestHandler):
    """Passes requests on to the S3 server, and treats conditions as other servers do."""

    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        headers = dict(self.headers)
        headers.pop("Expect", None)
        if self.server.kind == "ignoring":
            headers.pop("If-None-Match", None)
        with closing(HTTPConnection(self.server.upstream)) as upstream, self.server.turn:
            self.server.asked.append(self.path)
            if self.server.failing and re.search(self.server.failing[0], self.path):
                code = b"AccessDenied" if self.server.failing[1] == 403 else b"Unavailable"
                status, fields = self.server.failing[1], []
                data = b"<Error><Code>%s</Code></Error>" % code * (self.command != "HEAD")
            elif self.server.kind == "lacking" and "If-None-Match" in headers:
                status, fields, data = 501, [], b"<Error><Code>NotImplemented</Code></Error>"
            else:
                upstream.request(self.command, self.path, body, headers)
                reply = upstream.getresponse()
                status, fields, data = reply.status, reply.getheaders(), reply.read()
        if status == 412:  # MinIO's has no Condition
            data = re.sub(rb"<Condition>.*</Condition>", b"", data)
            self.server.refusals += 1
        self.send_response_only(status)
        fields = {name.lower(): value for name, value in fields}
        for name, value in (
            fields | ({} if self.command == "HEAD" else {"content-length": len(data)})
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass

    do_GET = do_PUT = do_HEAD = do_POST = do_DELETE = relay


@pytest.fixture
def relay(s3, bucket, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.upstream = os.environ["AWS_ENDPOINT_URL"].removeprefix("http://")
        server.turn, server.asked, server.failing = threading.Lock(), [], None
        server.kind, server.refusals, server.block_on_close = "minio", 0, False
        threading.Thread(target=server.serve_forever).start()
        monkeypatch.setitem(
            fsspec.config.conf, "s3", {"endpoint_url": f"http://127.0.0.1:{server.server_port}"}
        )
        yield server
        server.shutdown()


@pytest.mark.parametrize("chain", ["", "simplecache::", "filecache::"])
def test_racing_updates_land_with_minios_reply_and_through_caches(relay, bucket, chain):
    graph_of(TOY_EDGES).save(store := f"{chain}{bucket}/store")
    assert_concurrent_updates_all_land(store)
    assert relay.refusals


def test_a_server_without_conditional_writes_is_named(cli, relay, bucket, tmp_path):
    graph_of(TOY_EDGES).save(store := f"{bucket}/store")
    relay.kind = "lacking"
    assert (
        "conditional writes" in cli("topk", store, "--all", "--out", f"{bucket}/out", expect=2).err
    )
    relay.kind = "ignoring"
    assert "--single-writer" in cli("update", store, "--compact", expect=2).err
    cli("update", store, "--compact", "--single-writer")


def test_a_folder_of_many_partitions_takes_one_listing(relay, s3, bucket):
    s3.pipe({f"{bucket}/days/day={day}/0.csv": b"from,to\n%d,99\n" % day for day in range(30)})
    counts = []
    for place in ("edges", "days", "days/*/*.csv"):
        relay.asked.clear()
        shards = list_shards(Location.of(f"{bucket}/{place}"))
        counts.append(len(relay.asked))
    assert len(shards) == 30 and counts[1] == counts[0] and counts[2] <= counts[0] + 2


@pytest.mark.parametrize("status", [403, 503])
@pytest.mark.parametrize("below", ["", "/src=1", "/*/*.parquet"])
def test_a_log_that_cannot_be_seen_is_not_taken_for_none(
    cli, relay, s3, bucket, tmp_path, status, below, no_pauses
):
    table = table_with_a_deleted_row(tmp_path / "table", partition_by=["src"])
    s3.put(str(table), f"{bucket}/lake", recursive=True)
    relay.failing = "_delta_log", status
    outcome = cli("info", f"{bucket}/lake{below}", expect=None)
    assert outcome.status and "_delta_log" in outcome.err


def test_rights_may_end_above_the_data(relay, s3, bucket):
    s3.pipe(f"{bucket}/team/own/0.txt", b"1 2\n")
    relay.failing = r"team(/|%2F)(?!own)", 403
    assert edges_of(Graph.read(f"{bucket}/team/own")) == {(1, 2)}


def test_a_part_that_cannot_be_read_is_not_taken_for_a_damaged_one(
    cli, relay, s3, bucket, no_pauses
):
    cli(*(command := ("topk", f"{bucket}/edges", "--all", "--out", f"{bucket}/out")))
    before = s3.find(f"{bucket}/out")
    relay.failing = r"\.parquet", 403
    assert "part-" in cli(*command, expect=1).err
    assert s3.find(f"{bucket}/out") == before
