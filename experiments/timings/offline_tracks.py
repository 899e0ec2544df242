"""What one estimator's run of the track `off-policy-evaluation` takes."""

import subprocess
import sys
import tempfile
import time

from timing import COMMAND, Table


def estimator_track() -> Table:
    """One seed of the ten, so the whole track takes less than ten times as long.

    It is always wall time, since no clock of this process counts that of the workers.
    """
    table: Table = {}
    for agent in ("doubly-robust", "model-based-ope"):
        with tempfile.TemporaryDirectory() as folder:
            options = ["--agents", agent, "--seeds", "1", "--workers", "2", "--out", folder]
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, *COMMAND, "bench", *options], check=True, capture_output=True
            )
            seconds = time.perf_counter() - started
        table[f"`cbm-gym bench --agents {agent}`"] = {
            "Wall time for one seed of ten, with two workers": {"seconds": seconds}
        }
    return table


TABLES = [estimator_track]
