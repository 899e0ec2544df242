"""Certainty equivalence: fit the model to the log, and follow its optimum as if it were true.

It knows the model's form, and none of its rates or prices. A replacement whose price the log does
not show is taken to be too dear to make.
"""

from typing import Any

from cbm_agents.offline.fitted_model import fit_model
from cbm_agents.offline.log import Log
from cbm_gym import Task, solve


def agent(task: Task) -> Any:
    return solve(fit_model(Log(task)).model).policy


agent.track = "offline"  # type: ignore[attr-defined]
