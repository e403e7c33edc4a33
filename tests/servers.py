"""Storage servers on loopback, and one of Arrow's file systems, as fixtures."""

import base64
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import fsspec
import pyarrow.fs
import pytest
from fsspec.implementations.arrow import ArrowFSWrapper

from tests.support import ROOT, free_port, wait_for

SECRET = "not-a-real-secret"


class ArrowDisk(ArrowFSWrapper):
    """The local disk by the driver that serves HDFS: arrow:///path."""

    protocol, root_marker = "arrow", "/"

    def __init__(self, **options):
        super().__init__(pyarrow.fs.LocalFileSystem(), **options)


fsspec.register_implementation("arrow", ArrowDisk, clobber=True)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def serving(command, port, variables):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **quiet) as server, pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        try:
            wait_for(lambda: is_listening(port))
            yield
        finally:
            server.kill()


@pytest.fixture(scope="session")
def s3():
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_MAX_ATTEMPTS": "1",
    }
    with serving(command, port, variables):
        yield fsspec.filesystem("s3", use_listings_cache=False)


@pytest.fixture(scope="session")
def azure():
    folders = os.pathsep.join([str(ROOT / ".venv/node_modules/.bin"), os.environ["PATH"]])
    if (program := shutil.which("azurite-blob", path=folders)) is None:
        pytest.skip("no Azurite; install it with npm install --prefix .venv azurite")
    port, key = free_port(), base64.b64encode(SECRET.encode()).decode()
    flags = "--silent", "--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck"
    account = f"AccountName=tests;AccountKey={key};BlobEndpoint=http://127.0.0.1:{port}/tests"
    command = ["env", f"AZURITE_ACCOUNTS=tests:{key}", program, *flags, "--blobPort", str(port)]
    variables = {"AZURE_STORAGE_CONNECTION_STRING": f"DefaultEndpointsProtocol=http;{account}"}
    with serving([*command, "--blobHost", "127.0.0.1"], port, variables):
        yield fsspec.filesystem("az", use_listings_cache=False)
