"""The cache of compiled code is never a reason to fail, or to wait for ever."""

import errno
import fcntl
import os
import subprocess

import filelock
import pytest
from numba.core.registry import cpu_target

from probesim_ray.jit import cache
from probesim_ray.jit.compiler import kernel
from probesim_ray.simrank.kernel_set import KernelSet
from tests.support import PROBESIM, ROOT


def doubled(number):
    return 2 * number


def is_loaded():
    """By a new process, as far as the cache can tell; or else it was compiled."""
    compiled = kernel(doubled)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    cache.cache_folders.cache_clear()
    yield cache.cache_folders().writable
    cache.cache_folders.cache_clear()


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:-9], lambda data: data[:900] + b"?" + data[901:]]
)
def test_a_damaged_entry_is_compiled_again(folder, damage):
    assert not is_loaded() and is_loaded()
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert not is_loaded() and is_loaded()


def test_a_full_disk_gets_one_notice(folder, monkeypatch, caplog):
    monkeypatch.setattr(type(folder), "write_bytes", failing(errno.ENOSPC))
    assert not is_loaded() and not is_loaded()
    assert caplog.text.count("No space left") == 1 and not list(folder.glob("*.draft"))


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks(folder, monkeypatch, code):
    monkeypatch.setattr(fcntl, "flock", failing(code))
    (folder / f"{__name__}.doubled.lock").touch()
    assert not is_loaded() and is_loaded()


def test_a_held_lock_delays_only_compiling_and_not_for_ever(folder, monkeypatch):
    monkeypatch.setattr(cache, "_LONGEST_WAIT", 0.2)
    with open(folder / f"{__name__}.doubled.lock", "w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        waits, acquire = [], filelock.FileLock.acquire
        monkeypatch.setattr(
            filelock.FileLock, "acquire", lambda lock: waits.append(1) or acquire(lock)
        )
        assert not is_loaded() and is_loaded() and len(waits) == 1


def test_a_read_only_cache_is_used(folder, monkeypatch):
    assert not is_loaded()
    cache.cache_folders.cache_clear()
    monkeypatch.setattr(cache.tempfile, "TemporaryFile", failing(errno.EROFS))
    assert cache.cache_folders().writable is None and is_loaded()


def test_the_home_cache_is_read_beside_a_named_one(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delenv("NUMBA_CACHE_DIR")
        cache.cache_folders.cache_clear()
        assert not is_loaded()
    cache.cache_folders.cache_clear()
    assert cache.cache_folders().writable == folder and is_loaded()


def test_another_kind_of_processor_is_not_taken_to_be_ready(folder, monkeypatch):
    kernel_set = KernelSet(paper=False, weighted=False)
    cache.save(kernel_set._mark, b"")
    assert kernel_set.is_cached()
    monkeypatch.setattr(type(cpu_target.target_context.codegen()), "magic_tuple", lambda _: "other")
    assert not kernel_set.is_cached()


@pytest.mark.slow
def test_a_disabled_compiler_is_named():
    command = [*PROBESIM, "topk", ROOT / "examples/imports.csv", "--query", "bz2"]
    run = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert run.returncode == 2 and b"unset NUMBA_DISABLE_JIT" in run.stderr
