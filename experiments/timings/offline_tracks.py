"""What one estimator's run of the track `off-policy-evaluation` takes."""

import subprocess
import sys
import tempfile
import time

from timing import COMMAND, Table

SLOWEST_ESTIMATOR = "model-based-ope"


def estimator_track() -> Table:
    """It is always wall time, since no clock of this process counts that of the workers."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--agents", SLOWEST_ESTIMATOR, "--workers", "2", "--out", folder]
        started = time.perf_counter()
        command = [sys.executable, *COMMAND, "bench", *options]
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - started
    row = f"`cbm-gym bench --agents {SLOWEST_ESTIMATOR}`, the slowest estimator"
    return {row: {"Wall time of the whole track, with two workers": {"seconds": seconds}}}


TABLES = [estimator_track]
