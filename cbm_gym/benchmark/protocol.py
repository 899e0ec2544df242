"""The protocol's tracks, as protocol.toml states them."""

import functools
import itertools
import math
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from cbm_gym.core.problem import why_no_table
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, load, load_component

if TYPE_CHECKING:
    from cbm_gym.core.problem import Problem

PROTOCOL = tomllib.loads(resources.files(__package__).joinpath("protocol.toml").read_text("utf-8"))


class Log(NamedTuple):
    """One data set of an offline track, apart from its seed."""

    scenario: str
    logging_policy: str
    decisions: int

    @classmethod
    def from_label(cls, label: str) -> "Log":
        scenario, logging_policy, decisions = label.split(".")
        return cls(scenario, logging_policy, int(decisions))

    def __str__(self) -> str:
        return ".".join(map(str, self))


@dataclass(frozen=True)
class Track:
    """One table under `tracks`. It has either `ranked` or `budgets`, or both if it uses logs.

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
        budgets: Each is played. With no `ranked`, each seed draws a model of its own.
        logging_policies: Agents get a log of each of these, with `budgets` as its sizes, and no
            environment.
        measure: What agents are ranked by. Estimators of costs have `relative_error`.
        other_measures: Further keys of a run's result, whose means the report shows.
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
    logging_policies: Sequence[str] = ()
    measure: Literal["skill", "gap", "relative_error"] = "skill"
    other_measures: Sequence[str] = ()
    prior: Mapping[str, Any] | None = None
    evaluation: Mapping[str, Any] = field(default_factory=dict)
    privileged: Mapping[str, str] = field(default_factory=dict)
    plot_policies: bool = False

    def __post_init__(self) -> None:
        if self.uses_logs:
            return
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
        return not self.ranked

    @property
    def uses_logs(self) -> bool:
        return bool(self.logging_policies)

    @property
    def estimates_costs(self) -> bool:
        return self.measure == "relative_error"

    def labels(self, scenarios: Iterable[str], budgets: Sequence[int]) -> list[str]:
        """What the runs on these scenarios are filed under."""
        if self.draws_models:
            return [f"drawn-{budget}" for budget in budgets]
        if self.uses_logs:
            logs = itertools.product(scenarios, self.logging_policies, budgets)
            return [str(Log(*log)) for log in logs]
        return list(scenarios)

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


def scenario_of(label: str) -> str:
    """A label is a scenario's name, which has no full stop, or else a `Log`."""
    return label.partition(".")[0]


TRACKS = {name: Track(**fields) for name, fields in PROTOCOL["tracks"].items()}
