"""Against a real Dask scheduler and two worker processes, each in a folder of its own."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

# The first worker to meet seed 101 dies in the middle of that run.
AGENT = """
    import os, signal
    import numpy as np
    import cbm_gym
    from settings import MARKER

    def agent(task):
        if task.seed == 101 and not os.path.exists(MARKER):
            open(MARKER, "w").close()
            os.kill(os.getppid(), signal.SIGKILL)
        return cbm_gym.ThresholdPolicy("sharp", np.random.random())
"""


@pytest.fixture
def cluster(tmp_path_factory):
    processes = []

    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *arguments]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=tmp_path_factory.mktemp(module)))

    try:
        contact = tmp_path_factory.mktemp("contact") / "scheduler.json"
        start("dask_scheduler", "--port", "0", "--scheduler-file", str(contact))
        while not contact.exists() or not contact.read_text().rstrip().endswith("}"):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            start("dask_worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(
    cli, write_agent, cluster, no_pictures
):
    address, workers = cluster
    write_agent("settings", f"MARKER = {str(Path('died').absolute())!r}")
    write_agent("mine", AGENT)
    command = ("bench", "--agents", "mine:agent,q-learning", "--scenarios", "sharp", "--json")
    command += ("--seeds", 3, "--steps", 10_000)

    def results(*where):
        runs = cli(*command, *where).json["runs"]
        return [{**run, "seconds": None} for run in runs]

    remote = results("--scheduler", address, "--out", "remote")
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    assert len({run["cost"] for run in remote}) == 6
    assert remote == results("--workers", 1, "--out", "local")


def test_a_bad_address_is_a_clear_error(cli):
    outcome = cli("bench", "--agents", "always", "--scheduler", "tcp://127.0.0.1:port")
    assert outcome.code == 2
    assert "--scheduler" in outcome.err
