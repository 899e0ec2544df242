"""The settings that all the runs in a folder share."""

from collections.abc import Sequence
from dataclasses import dataclass

from cbm_gym.benchmark.protocol import PROTOCOL, TRACKS
from cbm_gym.io.checks import whole
from cbm_gym.training.loop import MAX_STEPS

# More would run the tuning seeds into the reporting ones.
MAX_SEEDS = PROTOCOL["first_reporting_seed"] - PROTOCOL["first_tuning_seed"]


@dataclass(frozen=True)
class Settings:
    """With no `steps`, each track has its own budgets."""

    steps: int | None = None
    tuning: bool = False
    protocol: int = PROTOCOL["version"]

    def __post_init__(self) -> None:
        if self.steps is not None:
            whole("--steps", self.steps, 1, MAX_STEPS)

    def document(self) -> dict[str, int]:
        """What `bench.json` and `--json` say. The usual budget stands for the tracks' own."""
        return vars(self) | {"steps": self.steps or PROTOCOL["steps"]}

    def seeds(self, count: int) -> range:
        first = PROTOCOL["first_tuning_seed" if self.tuning else "first_reporting_seed"]
        return range(first, first + whole("--seeds", count, 1, MAX_SEEDS))

    def budgets(self, track: str, agent: str = "") -> Sequence[int]:
        if self.steps is not None:
            return [self.steps]
        own = TRACKS[track]
        return own.budgets or [own.steps_by_agent.get(agent, own.steps)]
