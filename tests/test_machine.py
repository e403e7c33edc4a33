"""Limits of control groups, in files laid out as the kernel has them."""

import sys

import pytest

from probesim_ray import InputError, machine
from probesim_ray.engines.ray_session import ray_session
from probesim_ray.engines.sizing import Needs

MIB = 1 << 20
VERSION_2 = {
    "own": "0::/slurm/job/step",
    "slurm/cpu.max": "100000 100000",
    "slurm/job/cpu.max": "max 100000",
    "slurm/job/memory.max": 100 * MIB,
    "slurm/job/memory.current": 70 * MIB,
    "slurm/job/memory.stat": f"anon 1\ninactive_file {20 * MIB}\nactive_file {10 * MIB}",
    "slurm/job/step/memory.max": "max",
}
VERSION_1 = {
    "own": "4:cpu,cpuacct:/docker/a\n3:memory:/docker/a",
    "cpu/cpu.cfs_quota_us": 150_000,
    "cpu/cpu.cfs_period_us": 100_000,
    "memory/docker/a/memory.limit_in_bytes": 100 * MIB,
    "memory/docker/a/memory.usage_in_bytes": 70 * MIB,
    "memory/docker/a/memory.stat": f"inactive_file 1\ntotal_inactive_file {30 * MIB}",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_limits_anywhere_above_the_process_count(tmp_path, monkeypatch, files):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(8))
    assert (machine.cores.__wrapped__(), machine.memory.__wrapped__()) == (1, 100 * MIB)
    assert machine.available_memory() == 60 * MIB


def test_macos_refuses_a_large_graph_with_the_remedy(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(machine, "memory", lambda: 1 << 40)
    with pytest.raises(InputError, match="--engine local"), ray_session(None, Needs(3 << 30, 0), 1):
        pass
