"""Imported by the fork server alone, so that every run starts with the compiled code loaded.

Starting afresh takes longer than many runs do. The server never imports an agent.
"""

import contextlib
import json
import os
import signal
from pathlib import Path

# Ctrl-C during the loading then ends the server with no traceback.
signal.signal(signal.SIGINT, signal.SIG_DFL)

with contextlib.suppress(Exception):  # What fails here fails in the run too, which reports it.
    import numpy as np

    from cbm_gym import Task, ThresholdPolicy, load, train
    from cbm_gym.benchmark.sources import parse_ahead
    from cbm_gym.core.agent import AnyAgent
    from cbm_gym.io.progress import quietly
    from cbm_gym.training.offline import prepare

    def _one_step(task: Task) -> AnyAgent:
        task.make_envs(1).step(np.zeros(1, int))
        return ThresholdPolicy("sharp", 0.5)

    with quietly():
        train(_one_step, "sharp", 1)
        _prepared = json.loads(os.environ["CBM_GYM_PREPARED"])
        for scenario in _prepared["scenarios"]:
            prepare(load(scenario))
            # Importing these takes longer than most runs on a log.
            import scipy.optimize
            import scipy.sparse.linalg  # noqa: F401
    for name in _prepared["files"]:
        parse_ahead(Path(name))
