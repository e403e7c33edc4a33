"""Files on a real web server, on loopback."""

import gzip
import ssl
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme

from probesim_ray import Graph, InputError, JobError
from probesim_ray.io import download, storage
from tests.readers.test_misreads import SMALL, lines
from tests.support import ROOT, edges_of

SIGNED = "/a%2Fb%7e/edges?credential=key%2F2026%3A1&signature=x%2b%3D"


class Plain(BaseHTTPRequestHandler):
    """It gives no length and knows no ranges."""

    def do_GET(self):
        name = self.path.partition("?")[0].strip("/")
        self.server.asked.append(self.path)
        if hasattr(self, action := f"serve_{name}"):
            return getattr(self, action)()
        self.send_response(int(name) if name.isdigit() else 200)
        if name == "cut":
            self.send_header("Content-Length", "10000000")
        self.end_headers()
        self.wfile.write(b"<html>" if name == "store" else lines(SMALL, " ").encode() * 60_000)

    def answer(self, status=200, **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def serve_moved(self):
        self.answer(302, Location=SIGNED)

    def serve_renamed(self):
        self.answer(302, Location="/my é?a=%2f".encode().decode("latin-1"))

    def serve_packed(self, share=1):
        self.answer(Content_Encoding="gzip")
        body = gzip.compress(lines(((i, i + 1) for i in range(9000)), " ").encode())
        self.wfile.write(body[: int(share * len(body))])

    def serve_half(self):
        self.serve_packed(0.5)

    def serve_chunks(self):
        self.protocol_version = "HTTP/1.1"
        self.answer(Transfer_Encoding="chunked")
        self.wfile.write(b"4\r\n1 2\n\r\n")

    def serve_silent(self):
        self.answer()
        self.wfile.write(b"1 2\n")
        self.rfile.read()  # until the client gives up

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Plain) as server:
        server.handle_error, server.asked = lambda *_: None, []
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


@pytest.fixture
def web(server, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY", "no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    return f"http://127.0.0.1:{server.server_port}"


def test_http_is_streamed(web):
    assert edges_of(Graph.read(f"{web}/edges?signature=a[1]*")) == SMALL


@pytest.mark.parametrize(
    ("name", "error", "cause"),
    [
        ("403?key=hunter2", InputError, "answered 403"),
        ("404", InputError, "does not exist"),
        ("503", JobError, "answered 503"),
        ("cut", InputError, "cut short"),
        ("half", InputError, "cut short"),
        ("chunks", InputError, "cut short"),
        ("store", InputError, "download a store"),
    ],
)
def test_http_faults_are_named(web, no_pauses, name, error, cause):
    with pytest.raises(error, match=cause) as caught:
        Graph.read(f"{web}/{name}")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("cache", ["", "simplecache::"])
def test_signed_addresses_pass_unchanged(web, server, cache):
    for path, asked in (
        (SIGNED, SIGNED),
        ("/moved", SIGNED),
        ("/my é", "/my%20%C3%A9"),
        ("/renamed", "/my%20%C3%A9?a=%2f"),
        ("/a::b?c=d::e", "/a::b?c=d::e"),
    ):
        assert edges_of(Graph.read(cache + web + path)) == SMALL
        assert server.asked[-1] == asked


def test_a_proxy_is_used(web, server, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", web)
    assert edges_of(Graph.read(through := f"{web}/edges")) == SMALL
    assert server.asked[-1] == through  # only a proxy is told the host


def test_a_packed_body_is_unpacked(web):
    assert Graph.read(f"{web}/packed").edges == 9000


def test_only_silence_ends_a_download(web, monkeypatch):
    monkeypatch.setattr(download, "_SILENT_SECONDS", 1.0)
    with pytest.raises(InputError, match="fell silent"):
        Graph.read(f"{web}/silent")
    assert storage.Location.of(web).fs._session.timeout.total is None


def test_a_bad_certificate_is_not_worth_another_try(web):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    with ThreadingHTTPServer(("127.0.0.1", 0), Plain) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever).start()
        try:
            with pytest.raises(InputError, match="certificate is not trusted"):
                Graph.read(f"https://127.0.0.1:{server.server_port}/edges")
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    "form",
    [
        "http://me:a@hunter2@{}/403",
        "http://me:a hunter2@{}/403",
        "http://me:a/hunter2@{}/403",
        "http://me:a?hunter2@{}/403",
        "http://me:a#hunter2@{}/403",
        "http://hunter2@{}/403",
        "http://{}/403?hunter2",
        "http://{}/404?a=b@hunter2",
        "http://{}/503?a=b c&d='hunter2",
        "http://{}/cut?sig=a::hunter2",
        "http://{}/edges?sig=hunter2",
        "http://me:hunter2@{}/503/*.csv",
        "simplecache::http://{}/403?hunter2",
        "zip://edges.csv::http://{}/404?hunter2",
        "unknown://me:hunter2@{}/edges",
    ],
)
def test_no_message_shows_credentials_or_a_query_string(cli, web, no_pauses, form):
    address = form.format(web.removeprefix("http://"))
    for arguments in (
        ["info", address],
        ["info", "edges.csv", address],
        ["info", "edges.csv", "--workers", address],
        [address],
        ["topk", ROOT / "examples/imports.csv", "--all", "--address", address],
        ["topk", ROOT / "examples/imports.csv", "--queries", address],
    ):
        said = cli(*arguments, expect=None)
        assert said.err and "hunter2" not in said.err + said.out, arguments
    try:
        shown = repr(Graph.read(address))
    except Exception as error:
        shown = "".join(traceback.format_exception(error))
    assert "hunter2" not in shown
