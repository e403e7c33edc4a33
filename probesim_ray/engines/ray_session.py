"""Joining a Ray cluster, or starting one on loopback for the length of a job."""

import logging
import os
import re
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from probesim_ray.engines.loopback import LOOPBACK, QUIET, environment, private_environment
from probesim_ray.engines.sizing import Needs, fitting_workers
from probesim_ray.errors import InputError
from probesim_ray.io.address import shown
from probesim_ray.machine import show_bytes
from probesim_ray.progress import Activity

_SHARED_MEMORY = "/dev/shm"
_MACOS_STORE = 2 << 30
# Ray takes up to seven minutes to give up on a task whose host went silent. Its servers refuse
# pings that come more often than once a minute.
_KEEPALIVE = {
    "RAY_grpc_client_keepalive_time_ms": "65000",
    "RAY_grpc_client_keepalive_timeout_ms": "60000",
}
_QUIET_DRIVER: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}


def is_submitted_job() -> bool:
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


@contextmanager
def _on_loopback() -> Iterator[None]:
    """Ray reads its address setting and its token once, which may have been before we set them."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()
    before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before
        AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _faults_on_stderr() -> Iterator[None]:
    """Ray reports the death of a worker on standard output, where the rows go."""
    from ray._private import worker

    show = worker.print_to_stdstream
    worker.print_to_stdstream = lambda data, ignore_prefix: show(
        data | {"is_err": True}, ignore_prefix
    )
    try:
        yield
    finally:
        worker.print_to_stdstream = show


@contextmanager
def _embedded(needs: Needs, workers: int | None) -> Iterator[str]:
    cpus = fitting_workers(needs, workers, on_ray=True)
    room = shutil.disk_usage(_SHARED_MEMORY).free if os.path.isdir(_SHARED_MEMORY) else sys.maxsize
    if needs.graph > room:
        raise InputError(
            f"the graph needs {show_bytes(needs.graph)} of {_SHARED_MEMORY}, which has "
            f"{show_bytes(room)} free; enlarge it (docker run --shm-size), or pass --engine local"
        )
    if sys.platform == "darwin" and needs.graph + (128 << 20) > _MACOS_STORE:
        raise InputError(
            f"the graph needs {show_bytes(needs.graph)}, and on macOS Ray's object store holds "
            f"{show_bytes(_MACOS_STORE)} at most; pass --engine local, which is as fast"
        )
    room = min(room, _MACOS_STORE) if sys.platform == "darwin" else room
    real_home = os.path.expanduser("~")
    with (
        tempfile.TemporaryDirectory(prefix="probesim-ray-") as home,
        environment(LOOPBACK),
        _on_loopback(),
        _faults_on_stderr(),
    ):
        import ray

        try:
            with Activity("starting Ray"), environment(private_environment(Path(home))):
                ray.init(
                    "local",
                    num_cpus=cpus,
                    object_store_memory=max(min(needs.object_store, int(0.95 * room)), 80 << 20),
                    include_dashboard=False,
                    **_QUIET_DRIVER,
                )
            yield real_home
        finally:
            ray.shutdown()


def _shown(address: str) -> str:
    return shown(address) if "://" in address else shown(f"ray://{address}").removeprefix("ray://")


def _check_address(address: str) -> str | None:
    """Returns the host. Ray itself would keep trying a wrong address for minutes."""
    if address == "auto":
        return None
    try:
        if not re.fullmatch(r"[\w.:\[\]-]+:\d+", address):
            raise ValueError("expected the head's HOST:PORT, or auto; from afar use ray job submit")
        parts = urlsplit(f"//{address}")
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except (ValueError, OSError) as error:
        raise InputError(f"cannot join Ray at --address {_shown(address)}: {error}") from None
    return parts.hostname


@contextmanager
def _joined(address: str) -> Iterator[None]:
    is_here = _check_address(address) in ("127.0.0.1", "localhost")
    keepalive = {name: os.environ.get(name, value) for name, value in _KEEPALIVE.items()}
    with environment(keepalive | (LOOPBACK if is_here else QUIET)), _faults_on_stderr():
        import ray

        # A submitted job brings its own code. Otherwise the workers get this copy of the package.
        code = {"py_modules": [str(Path(__file__).parents[1])], "excludes": ["__pycache__"]}
        try:
            with Activity("joining Ray"):
                ray.init(address, runtime_env=None if is_submitted_job() else code, **_QUIET_DRIVER)
        except ConnectionError as error:
            raise InputError(f"cannot join Ray at --address {address}: {error}") from None
        try:
            yield
        finally:
            ray.shutdown()


def _check_same_cluster(address: str | None, joined: str) -> None:
    if address in (None, "auto", joined):
        return
    with suppress(ValueError, OSError):
        asked, have = urlsplit(f"//{address}"), urlsplit(f"//{joined}")
        hosts = [socket.gethostbyname(parts.hostname or "") for parts in (asked, have)]
        is_here = (
            hosts[0] == "127.0.0.1" and hosts[1] == sys.modules["ray"].util.get_node_ip_address()
        )
        if asked.port == have.port and (hosts[0] == hosts[1] or is_here):
            return
    raise InputError(
        f"this program has joined Ray at {joined}, not {_shown(str(address))}; drop the address, "
        "or call ray.shutdown() first"
    )


@contextmanager
def ray_session(address: str | None, needs: Needs, workers: int | None) -> Iterator[str | None]:
    """Yields the HOME that workers must go back to, if Ray was started with another."""
    given = address
    address = address or os.environ.get("RAY_ADDRESS") or ("auto" if is_submitted_job() else None)
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        _check_same_cluster(given, sys.modules["ray"].get_runtime_context().gcs_address)
        with _faults_on_stderr():
            yield None
    elif address and address != "local":
        with _joined(address):
            yield None
    else:
        with _embedded(needs, workers) as home:
            yield home
