"""The protocol's tracks, as protocol.toml states them."""

import functools
import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any, Literal

from cbm_gym.core.problem import why_no_table
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, load, load_component

if TYPE_CHECKING:
    from cbm_gym.core.problem import Problem

PROTOCOL = tomllib.loads(resources.files(__package__).joinpath("protocol.toml").read_text("utf-8"))


@dataclass(frozen=True)
class Track:
    """One table under `tracks`. It has either `ranked` or `budgets`.

    Attributes:
        title: Its heading in the report.
        text: What the report says of how it is scored.
        seeds: How many each agent has.
        agents: Those that compete.
        baselines: Those that are given the true model or the optimum, and do not compete.
        ranked: The scenarios that the ranking averages over.
        sanity: Scenarios with no headroom, which are shown but not ranked.
        steps: A learner's budget of decisions.
        steps_by_agent: Smaller budgets, for those of `agents` that are too slow for the whole.
        budgets: Each seed draws a model of its own, and plays it at each of these budgets.
        measure: What agents are ranked by.
        prior: The fields of a `Prior` to put around each scenario.
        evaluation: Further keyword arguments of `train`.
        privileged: By agent, what it is given here, in place of the protocol's own entry.
        plot_policies: Whether the report draws the policies, which must be quick to do.
    """

    title: str
    text: str
    seeds: int
    agents: Sequence[str]
    baselines: Sequence[str] = ()
    ranked: Sequence[str] = ()
    sanity: Sequence[str] = ()
    steps: int = PROTOCOL["steps"]
    steps_by_agent: Mapping[str, int] = field(default_factory=dict)
    budgets: Sequence[int] = ()
    measure: Literal["skill", "gap"] = "skill"
    prior: Mapping[str, Any] | None = None
    evaluation: Mapping[str, Any] = field(default_factory=dict)
    privileged: Mapping[str, str] = field(default_factory=dict)
    plot_policies: bool = False

    def __post_init__(self) -> None:
        if bool(self.ranked) == bool(self.budgets):
            raise ValueError(f"The track {self.title!r} needs either ranked or budgets.")
        if self.measure not in ("skill", "gap"):
            raise ValueError(f"The measure of the track {self.title!r} must be skill or gap.")

    @property
    def all_agents(self) -> list[str]:
        return [*self.agents, *self.baselines]

    @property
    def scenarios(self) -> list[str]:
        return [*self.ranked, *self.sanity]

    @property
    def draws_models(self) -> bool:
        return bool(self.budgets)

    @functools.cached_property
    def is_exact(self) -> bool:
        """Whether a memoryless policy has an exact score here, against an exact optimum."""
        problems = [self.problem(load(name)) for name in self.scenarios]
        tabulated = all(p.solver.is_exact and not why_no_table(p) for p in problems)
        return tabulated and self.prior is None

    def takes(self, model: Scenario) -> bool:
        """Whether a scenario poses the same kind of problem as one of the track's own."""
        return _kind(model) in map(_kind, self.scenarios)

    def problem(self, model: Scenario) -> "Problem":
        """What an agent faces on this scenario."""
        if self.prior is None:
            return _problem_of(model)
        return _problem_of(Prior(load_component(model, "A prior"), **self.prior))


def _kind(model: Scenario) -> tuple[str, bool, bool]:
    problem = _problem_of(model)
    return problem.env_id, problem.solver.is_exact, math.isfinite(problem.scales.horizon)


def _problem_of(model: Scenario | Prior) -> "Problem":
    from cbm_gym.problems import problem_of  # Late, since every command's help lists the tracks.

    return problem_of(model)


def drawn_label(budget: int) -> str:
    """What stands for a scenario's name where each seed has its own model."""
    return f"drawn-{budget}"


TRACKS = {name: Track(**fields) for name, fields in PROTOCOL["tracks"].items()}
