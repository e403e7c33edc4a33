"""Jobs on three hosts that share only a network, with one cut off and then one killed.

The hosts are network namespaces on a bridge of their own, with no route out. Each has its own home
and temporary folder, and the graph and the results are on an S3 server inside. It needs root.
"""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click
import fsspec
import psutil
import pyarrow.parquet as pq

from benchmarks.processes import is_busy_worker, wait_for
from benchmarks.reporting import PATH
from probesim_ray import Graph, top_k
from probesim_ray.engines.loopback import QUIET, create_token, private_environment

_ROOT = Path(__file__).parents[1]
_RAY = str(Path(sys.executable).with_name("ray"))
_SWITCH, _HEAD, _WORKERS = 1, 2, (3, 4)  # the last part of each address
_NEW_NETWORK = 0x40000000
_PARTS_BEFORE = 8


def _address(number: int) -> str:
    return f"10.213.0.{number}"


def _name(number: int) -> str:
    return f"probesim-{os.getpid()}-{number}"


def _ip(number: int, command: str) -> None:
    subprocess.run(["ip", "-n", _name(number), *command.split()], check=True)


def _processes(number: int) -> set[int]:
    """Every process in a namespace of ours was started by us."""
    listing = subprocess.check_output(["ip", "netns", "pids", _name(number)])
    return set(map(int, listing.split())) - {os.getpid()}


def _cut_in_mid_task(number: int) -> bool:
    """Take the host's link down, if a worker there can be held in a task meanwhile."""
    for pid in _processes(number):
        with suppress(psutil.Error):
            if not is_busy_worker(worker := psutil.Process(pid)):
                continue
            worker.suspend()
            time.sleep(0.5)  # for any reply that is on its way
            if is_held := is_busy_worker(worker):
                _ip(_SWITCH, f"link set port{number} down")
            worker.resume()
            return is_held
    return False


def _kill_host(number: int) -> None:
    while pids := _processes(number):
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.2)


@contextmanager
def _network() -> Iterator[None]:
    """This process moves into the switch's namespace, and loses its own route out."""
    with ExitStack() as cleanup:
        for number in (_SWITCH, _HEAD, *_WORKERS):
            subprocess.run(["ip", "netns", "add", _name(number)], check=True)
            cleanup.callback(subprocess.run, ["ip", "netns", "delete", _name(number)])
            if number == _SWITCH:
                _ip(number, "link add eth0 type bridge")
            else:
                cleanup.callback(_kill_host, number)
                _ip(
                    _SWITCH, f"link add port{number} type veth peer name eth0 netns {_name(number)}"
                )
                _ip(_SWITCH, f"link set port{number} master eth0 up")
            _ip(number, f"address add {_address(number)}/24 dev eth0")
            _ip(number, "link set eth0 up")
            _ip(number, "link set lo up")
        with open(f"/run/netns/{_name(_SWITCH)}") as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _NEW_NETWORK):
                raise OSError(ctypes.get_errno(), "cannot enter the namespace")
        yield


def _is_listening(number: int, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_address(number), port)) == 0


def _own_address(number: int) -> dict[str, str]:
    hook = str(_ROOT / "benchmarks" / "own_address")
    return {"PYTHONPATH": hook, "PROBESIM_HOST_ADDRESS": _address(number)}


def _start_host(number: int, folder: Path) -> None:
    """Everything that it writes goes below a folder of its own."""
    home, temporary = (Path(tempfile.mkdtemp(dir=folder)) for _ in range(2))
    variables = os.environ | private_environment(home) | {"XDG_CACHE_HOME": str(home / ".cache")}
    variables |= _own_address(number)
    del variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # which would hold it to loopback
    head = ["--head", "--num-cpus=0", f"--dashboard-host={_address(number)}"]
    role = head if number == _HEAD else [f"--address={_address(_HEAD)}:6379", "--num-cpus=1"]
    start = [
        _RAY,
        "start",
        *role,
        f"--node-ip-address={_address(number)}",
        "--object-store-memory=500000000",
    ]
    with_own_tmp = ["sh", "-c", 'mount --bind "$0" /tmp && exec "$@"', str(temporary)]
    command = ["ip", "netns", "exec", _name(number), *with_own_tmp, *start]
    subprocess.run(command, env=variables, check=True, stdout=subprocess.DEVNULL)


@contextmanager
def _s3_server(folder: Path) -> Iterator[fsspec.AbstractFileSystem]:
    os.environ.update(
        AWS_ENDPOINT_URL=f"http://{_address(_SWITCH)}:9000",
        AWS_ACCESS_KEY_ID="testing",
        AWS_SECRET_ACCESS_KEY="testing",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
    )
    # The server looks up the name of its address, and would otherwise ask DNS for it.
    (names := folder / "hosts").write_text(f"{_address(_SWITCH)} s3\n")
    with_names = ["unshare", "-m", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"']
    serve = [sys.executable, "-m", "moto.server", "-H", _address(_SWITCH), "-p", "9000"]
    command = [*with_names, str(names), *serve]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(lambda: _is_listening(_SWITCH, 9000))
            (s3 := fsspec.filesystem("s3", use_listings_cache=False)).mkdir("bucket")
            yield s3
        finally:
            server.terminate()


@contextmanager
def _in_mid_job(
    s3: fsspec.AbstractFileSystem, out: str, sample: int, host: int, sign: str
) -> Iterator[None]:
    """Yields once some parts are written and the host is cut off. The log must show `sign`."""
    submit = f"job submit --address http://{_address(_HEAD)}:8265 --working-dir ."
    job = f"python jobs/topk.py s3://bucket/store --sample {sample} --out s3://{out}"
    command = [_RAY, *submit.split(), "--", *job.split()]

    def is_cut() -> bool:
        return len(s3.glob(f"{out}/part-*")) > _PARTS_BEFORE and _cut_in_mid_task(host)

    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, cwd=_ROOT, stdout=log, stderr=log) as client,
    ):
        try:
            wait_for(lambda: is_cut() or client.poll() is not None)
            began = time.monotonic()
            if client.poll() is None:
                yield
            client.wait(1800)
        finally:
            client.kill()
        log.seek(0)
        text = log.read()
    if client.returncode or sign not in text:
        raise click.ClickException(f"the job failed, or the fault missed it:\n{text}")
    click.echo(
        f"{out}: {text.count('will run again')} tasks ran again, "
        f"and the job ended {time.monotonic() - began:.0f} s after the fault"
    )


@click.command(help=__doc__)
@click.argument("graph", type=PATH)
@click.option("--sample", default=20_000, help="Queries: enough to outlast the cut.")
@click.option("--cut-seconds", default=120, help="Ray can take 65 s to call a silent host dead.")
def main(graph: Path, sample: int, cut_seconds: int) -> None:
    if os.geteuid():
        raise click.UsageError("network namespaces need root")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Not below /tmp, which each host replaces with its own.
    with (
        tempfile.TemporaryDirectory(dir="/var/tmp") as folder,
        _network(),
        _s3_server(Path(folder)) as s3,
    ):
        create_token(token := Path(folder) / "token")
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        os.environ.update(QUIET, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN_PATH=str(token), PATH=path)
        os.environ.update(_own_address(_SWITCH))
        (loaded := Graph.read(graph)).save("s3://bucket/store")
        expected = top_k(loaded, sample=sample)
        for number in (_HEAD, *_WORKERS):
            _start_host(number, Path(folder))
        # Once the link is back, the held task may still report before Ray ends its worker.
        with _in_mid_job(s3, "bucket/cut", sample, _WORKERS[0], "marked dead"):
            time.sleep(cut_seconds)
            _ip(_SWITCH, f"link set port{_WORKERS[0]} up")
        _kill_host(_WORKERS[0])
        _start_host(_WORKERS[0], Path(folder))
        with _in_mid_job(s3, "bucket/killed", sample, _WORKERS[1], "will run again"):
            _kill_host(_WORKERS[1])  # as in a power cut, nobody is told
        for out in ("bucket/cut", "bucket/killed"):
            if not pq.read_table(out, filesystem=s3).equals(expected):
                raise click.ClickException(f"{out} differs from the in-process run")
            click.echo(f"{out}: all {len(expected):,} rows equal those of the in-process run")


if __name__ == "__main__":
    main()
