"""Exact policy evaluation, for the problems that have it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from cbm_gym.core.agent import Query
from cbm_gym.core.rollout import Rollout
from cbm_gym.core.table import Table
from cbm_gym.core.values import Reward, ValueFunctions
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import Progress


class NoExactScore(InputError):
    """The agent's action is not a function of the observation. It can still be simulated."""


@dataclass(frozen=True)
class Evaluation:
    """The exact long-run statistics of a table. `Score` describes them."""

    cost_by_kind: dict[str, float]
    mistakes: tuple[Any, ...] | None
    availability: dict[str, float] | None = None


class Evaluator(Protocol):
    """Tabulates a memoryless policy, and gives the table's exact cost, mistakes and values."""

    # What to change when a learner ends up never acting.
    never_acts_hint: ClassVar[str]

    def resolutions(self) -> Sequence[int]:
        """The grids that `tabulate` can afford, coarsest first, in points per period."""

    def tabulate(self, query: Query, resolution: int, progress: Progress) -> Table: ...

    def evaluate(self, table: Any) -> Evaluation: ...

    def values(self, table: Any, reward: Reward, gamma: float) -> ValueFunctions:
        """Discounted for each decision; at 1, differential, with a stationary mean of 0."""

    def describe_mistakes(self, mistakes: Sequence[Any]) -> list[str]: ...

    def rough_cost(self, query: Query) -> float:
        """A policy's cost, to the precision that a learning curve needs."""

    def curve_points(self, steps: int) -> tuple[int, int]:
        """How many evenly spaced points and how many earlier ones a learning curve can afford."""

    def canonical(self, observations: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """The probabilities of a batch, rearranged so that equivalent actions compare equal."""

    def compiled_rollout(self, table: Any, seeds: list[int]) -> Rollout | None:
        """A faster way to play this table than stepping from Python, if there is one."""
