"""The settings that keep a Ray of our own on this machine. Importing this does not import Ray.

Left alone, a starting head queries cloud metadata addresses and listens on a routable one. The
only known way to skip the queries is a cluster file in HOME, so Ray's processes get their own.
"""

import os
import secrets
import site
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import platformdirs

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would build an environment
}
LOOPBACK = QUIET | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def create_token(path: Path) -> None:
    if not path.exists():
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        path.touch(0o600)
        path.write_text(secrets.token_hex(32))


def private_environment(home: Path) -> dict[str, str]:
    """Prepare `home` for Ray's processes, and return the variables to start them with."""
    create_token(home / ".ray" / "auth_token")
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return LOOPBACK | {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": platformdirs.user_cache_dir(),
    }


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
