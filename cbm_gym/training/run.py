"""One run: train an agent within its budget, then score its final policy."""

import os
import platform
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbm_gym.io.progress import announce, waiting
from cbm_gym.io.result import Result
from cbm_gym.io.text import printable
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.model.system import AnyModel, System, shape_of
from cbm_gym.policies.asking.recognition import for_play, recognise
from cbm_gym.policies.protocols import Agent, AnyAgent, NoExactScore, OnlineAgent
from cbm_gym.policies.system.states import require_few_states
from cbm_gym.scoring.play import is_batched
from cbm_gym.scoring.score import Score, score_agent
from cbm_gym.scoring.simulate import Simulation, simulate_agent
from cbm_gym.scoring.unknown_rates import DECISIONS, DRAWS, Regret, check_size, measure_regret
from cbm_gym.training import STEPS
from cbm_gym.training.agents import Baseline, find_agent
from cbm_gym.training.lesson import CurvePoint, Learner, Lesson
from cbm_gym.training.saved import PLOT, claimed, save_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For agents with memory: those that take a batch, and those that take one decision at a time.
SIMULATED_DECISIONS = {True: 4_000_000, False: 400_000}
_HURRIED_DECISIONS, _HURRIED_DRAWS = 50_000, 50
# Evaluation must not replay the random streams that the learner trained on.
EVALUATION_SEEDS = 2**32
_PACKAGES = ("numpy", "scipy", "numba", "gymnasium", "torch", "stable_baselines3", "sb3_contrib")


@dataclass(frozen=True, repr=False)
class Run(Result):
    """A trained policy and how it did.

    Attributes:
        problem: The model; or, for unknown rates, the prior.
        steps: The budget. `decisions` is how much of it was used.
        seconds: Wall time of the learning, without the scoring.
        result: Exact for a memoryless policy, and simulated for one with memory or unknown rates.
        learning_gap: The regret per time paid while learning, over the optimal cost. None for an
            agent that took no decisions, and for unknown rates.
        curve: Exact scores along the way, for a memoryless policy that the learner tracked.
            In a system, all but the last place each switch only to 1/512 of the period.
        policy: What the agent returned.
    """

    agent: str
    problem: AnyModel | Prior
    seed: int
    steps: int
    decisions: int
    interrupted: bool
    seconds: float
    result: Score | Simulation | Regret
    learning_gap: float | None
    curve: list[CurvePoint]
    settings: dict[str, Any]
    versions: dict[str, str]
    policy: AnyAgent = field(repr=False)

    def plot(self) -> "Figure":
        """The policy, the learning curve and the simple rules; with unknown rates, the regret."""
        from cbm_gym.reports import plots

        return plots.of_run(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a run folder, which must be new or empty, for `load_policy` and `cbm-gym score`."""
        from cbm_gym.reports import plots

        with claimed(Path(folder).expanduser()) as path:
            save_run(self, path)
            plots.save(self.plot(), path / PLOT)

    def _figures(self) -> dict[str, str]:
        own = {"agent": printable(self.agent), "seed": str(self.seed), "steps": f"{self.steps:,}"}
        return own | self.result._figures()


def train(
    agent: str | Learner | Baseline,
    scenario: Scenario | Prior,
    steps: int = STEPS,
    seed: int = 0,
    *,
    name: str | None = None,
    draws: int = DRAWS,
    decisions_per_draw: int = DECISIONS,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Run an agent within a budget of `steps` decisions, and score its final policy.

    Ctrl-C sets `interrupted`, if there is a policy to keep: it ends the learning, and cuts a
    simulated evaluation short. A second Ctrl-C is raised.

    Args:
        agent: An installed agent's name, `module:name`, or a function that takes a `Task`.
        scenario: As for `solve`; or a `Prior`, to measure the regret of unknown rates over
            `draws` of them.
        name: What the run calls the agent.
        progress: Is told the share of the work that is done.
    """
    problem = scenario if isinstance(scenario, Prior) else load(scenario)
    check_size(draws, decisions_per_draw)
    if isinstance(problem, System):
        require_few_states(shape_of(problem))
    name = name or (agent if isinstance(agent, str) else getattr(agent, "__name__", "agent"))
    found = find_agent(agent) if isinstance(agent, str) else agent
    with waiting(f"Training {printable(name)}", progress) as advance:
        return _train(found, name, problem, steps, seed, draws, decisions_per_draw, advance)


def _train(
    agent: Learner | Baseline,
    name: str,
    problem: AnyModel | Prior,
    steps: int,
    seed: int,
    draws: int,
    decisions_per_draw: int,
    progress: Callable[[float], None],
) -> Run:
    learning = 0.0 if isinstance(agent, Baseline) else 0.8 if isinstance(problem, Prior) else 1.0
    lesson = Lesson(agent, problem, steps, seed, lambda done: progress(learning * done / steps))
    policy, fresh_seed = lesson.policy, EVALUATION_SEEDS + seed

    def assess() -> Score | Simulation | Regret:
        if not isinstance(problem, Prior):
            decisions = _HURRIED_DECISIONS if lesson.interrupted else None
            return evaluate(recognise(policy, problem), problem, fresh_seed, decisions)
        count = min(draws, _HURRIED_DRAWS) if lesson.interrupted else draws

        def drawing(done: int) -> None:
            progress(learning + (1 - learning) * done / count)

        return measure_regret(policy, problem, count, decisions_per_draw, fresh_seed, drawing)

    try:
        outcome = assess()
    except KeyboardInterrupt:
        if lesson.interrupted or not lesson.decisions:
            raise
        lesson.interrupted = True
        outcome = assess()
    if isinstance(outcome, Score):
        lesson.note(outcome.cost)
    return Run(
        agent=name,
        problem=problem,
        seed=seed,
        steps=int(steps),
        decisions=lesson.decisions,
        interrupted=lesson.interrupted,
        seconds=lesson.seconds,
        result=outcome,
        learning_gap=lesson.learning_gap(),
        curve=lesson.curve,
        settings=lesson.settings,
        versions=versions(),
        policy=policy,
    )


def evaluate(
    agent: Agent, model: AnyModel, seed: int, decisions: int | None = None
) -> Score | Simulation:
    """Exactly where that can be done, and otherwise by simulation."""
    if not isinstance(agent, OnlineAgent):
        try:
            return score_agent(agent, model)
        except NoExactScore as reason:
            announce(f"{reason} It is simulated here.")
    agent = for_play(agent)
    if decisions is None:  # A system's step is several times the work, and holds as much more.
        decisions = SIMULATED_DECISIONS[is_batched(agent)] // (
            4 if isinstance(model, System) else 1
        )
    return simulate_agent(agent, model, decisions, seed)


def versions() -> dict[str, str]:
    used = ["cbm-gym", *(name for name in _PACKAGES if name in sys.modules)]
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in used}
