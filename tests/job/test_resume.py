"""Drivers that die, and the same command run again."""

import random
import signal

import pyarrow.parquet as pq
import pytest

from tests.support import interrupt, manifest

pytestmark = pytest.mark.slow


def test_resuming_after_signals_at_seeded_moments(cli, bulk_job, tmp_path):
    (command, expected), rng = bulk_job, random.Random(0)
    signals = signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL
    for how, position in zip(signals, sorted(rng.sample(range(1, 2900), 5)), strict=True):
        status = interrupt([*command, "--workers", "1"], tmp_path, how, position, rng.random() / 20)
        assert status == (-how if how == signal.SIGKILL else 130)
        assert len(pq.read_table(tmp_path)) < len(expected)  # every part is whole
    assert "another job's" in cli(*command, "--eps", 0.1, "--out", tmp_path, expect=2).err
    cli(*command, "--workers", 3, "--out", tmp_path)
    assert pq.read_table(tmp_path).equals(expected)
    assert 0 < manifest(tmp_path)["resumed_queries"] < manifest(tmp_path)["queries"]
    assert {path.name for path in tmp_path.glob("_*")} == {"_SUCCESS", "_manifest.json"}
