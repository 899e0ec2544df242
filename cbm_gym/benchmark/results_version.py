"""Whether a run that another release stored compares with today's runs.

protocol.toml lists each change that moved a result. The tests repeat stored runs of every release,
so a change that is missing from the list fails there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cbm_gym.benchmark.protocol import PROTOCOL
from cbm_gym.scoring.solve import solve

if TYPE_CHECKING:
    from cbm_gym.benchmark.jobs import Job


@dataclass(frozen=True)
class Change:
    """One table under `changes`. It affects the runs of earlier versions that meet its conditions.

    Attributes:
        reason: It completes "The runs of this agent are from before ...".
        agents: By default all, a user's too.
        tracks: By default all.
        below_steps: Only runs with a smaller budget are affected.
        skill_only: The costs stand, and the skills are computed again when a run is read.
    """

    version: int
    reason: str
    agents: Sequence[str] = ()
    tracks: Sequence[str] = ()
    below_steps: int | None = None
    skill_only: bool = False

    def affects(self, job: "Job") -> bool:
        return (
            job.results_version < self.version
            and (not self.agents or job.agent in self.agents)
            and (not self.tracks or job.track in self.tracks)
            and (self.below_steps is None or job.steps < self.below_steps)
        )


CHANGES = [Change(**fields) for fields in PROTOCOL["changes"]]
RESULTS_VERSION = CHANGES[-1].version


def why_outdated(job: "Job") -> str | None:
    """Why today's code would not repeat this stored run, if it would not."""
    return next((c.reason for c in CHANGES if c.affects(job) and not c.skill_only), None)


def with_current_skills(job: "Job", run: dict[str, Any]) -> dict[str, Any]:
    """A stored `run.json`, with its skills measured against today's best simple rule."""
    if not any(change.skill_only and change.affects(job) for change in CHANGES):
        return run
    best = solve(job.model)
    result = dict(run["result"])

    def skill(gap: float) -> float | None:
        # From the gap, which in a simulation is far less noisy than the realised cost.
        return best.skill(best.cost * (1 + gap))

    result["skill"] = skill(result["gap"])
    if result.get("skill_interval"):
        ends = [skill(gap) for gap in reversed(result["gap_interval"])]
        result["skill_interval"] = None if None in ends else ends
    curve = [point | {"skill": skill(point["gap"])} for point in run["curve"]]
    return run | {"result": result, "curve": curve}
