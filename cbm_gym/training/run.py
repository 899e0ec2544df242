"""One run: train an agent within its budget, then score its final policy."""

import functools
import math
import os
import platform
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import announce, waiting
from cbm_gym.io.result import Result
from cbm_gym.io.text import percent, printable, short_name
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, title_of
from cbm_gym.model.system import AnyModel, System
from cbm_gym.problems import problem_of
from cbm_gym.scoring.adapters.wrapped import WrappedAgent
from cbm_gym.scoring.consistency import for_simulation
from cbm_gym.scoring.plot import plot_result
from cbm_gym.scoring.score import Score, score_agent
from cbm_gym.scoring.simulate import Simulation, simulate_agent
from cbm_gym.scoring.tabulate import declared_reason
from cbm_gym.scoring.unknown_rates import DECISIONS, DRAWS, Regret, check_size, measure_regret
from cbm_gym.training import STEPS
from cbm_gym.training.agents import Baseline, find_agent, offline_track_of, only_on_track
from cbm_gym.training.loop import CurvePoint, Learner, TrainingLoop
from cbm_gym.training.run_folder import PLOT, claimed, save_run
from cbm_gym.training.task import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For agents that play many runs at once, and for those that play one.
SIMULATED_DECISIONS = {True: 4_000_000, False: 400_000}
_HURRIED_DECISIONS = 50_000
_HURRIED_DRAWS = 50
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
        result: Exact for a memoryless policy. It is simulated for one with memory, for unknown
            rates, and for a system that is too large to solve.
        learning_gap: The regret per time paid while learning, over the optimal cost. None for an
            agent that took no decisions, for unknown rates, and for a system too large to solve.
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
        return plot_run(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a run folder, which must be new or empty, for `load_policy` and `cbm-gym score`."""
        from cbm_gym.io import plotting

        with claimed(Path(folder).expanduser()) as path:
            save_run(self, path)
            plotting.save(self.plot(), path / PLOT)

    def _statistics(self) -> dict[str, str]:
        own = {"agent": printable(self.agent), "seed": str(self.seed), "steps": f"{self.steps:,}"}
        return own | self.result._statistics()


def train(
    agent: str | Learner | Baseline,
    scenario: Scenario,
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
        scenario: As for `simulate`. A `Prior` without `periods` measures the regret against known
            rates, over `draws` of them.
        name: What the run calls the agent.
        progress: Is given the fraction of the work that is done.
    """
    problem = problem_of(scenario)
    check_size(draws, decisions_per_draw)
    if problem.solver.why_no_optimum and not _measures_informed_regret(problem):
        # With nothing to compare with, refuse before any training.
        problem.solver.good_simple_rule()
    name = name or (agent if isinstance(agent, str) else getattr(agent, "__name__", "agent"))
    found = find_agent(agent) if isinstance(agent, str) else agent
    if track := offline_track_of(found):
        raise InputError(only_on_track(printable(name), track))
    with waiting(f"Training {printable(name)}", progress) as advance:
        return _train(found, name, problem, steps, seed, draws, decisions_per_draw, advance)


def train_on(task: Task, agent: Learner, name: str, problem: Problem) -> Run:
    """`train`, with a task that is already made."""
    return _train(
        agent, name, problem, task.steps, task.seed, DRAWS, DECISIONS, lambda done: None, task
    )


def _train(
    agent: Learner | Baseline,
    name: str,
    problem: Problem,
    steps: int,
    seed: int,
    draws: int,
    decisions_per_draw: int,
    progress: Callable[[float], None],
    task: Task | None = None,
) -> Run:
    informed = _measures_informed_regret(problem)
    learning = 0.0 if isinstance(agent, Baseline) else 0.8 if informed else 1.0
    loop = TrainingLoop(
        agent, problem, steps, seed, lambda done: progress(learning * done / steps), task
    )
    policy = loop.policy
    fresh_seed = EVALUATION_SEEDS + seed

    def assess() -> Score | Simulation | Regret:
        final = loop.wrapped(policy)
        if not informed:
            decisions = _HURRIED_DECISIONS if loop.interrupted else None
            return evaluate(final, fresh_seed, decisions)
        count = min(draws, _HURRIED_DRAWS) if loop.interrupted else draws

        def drawing(done: int) -> None:
            progress(learning + (1 - learning) * done / count)

        return measure_regret(final, problem.model, count, decisions_per_draw, fresh_seed, drawing)

    try:
        outcome = assess()
    except KeyboardInterrupt:
        if loop.interrupted or not loop.decisions:
            raise
        loop.interrupted = True
        outcome = assess()
    if isinstance(outcome, Score):
        loop.add_point(outcome.cost)
        if (outcome.skill or 0) < 0 and loop.may_lack_wrappers():
            announce(
                "The policy was given the plain observation. If it learnt behind wrappers, name "
                "the wrapped environment: task.track(policy, env=envs)."
            )
    return Run(
        agent=name,
        problem=problem.model,
        seed=seed,
        steps=int(steps),
        decisions=loop.decisions,
        interrupted=loop.interrupted,
        seconds=loop.seconds,
        result=outcome,
        learning_gap=loop.learning_gap(),
        curve=loop.curve if isinstance(outcome, Score) else [],
        settings=loop.settings,
        versions=versions(),
        policy=policy,
    )


def _measures_informed_regret(problem: Problem) -> bool:
    """Unknown rates with no horizon have no Bayes optimum, so they are compared with known ones."""
    return problem.known != problem and problem.scales.horizon == math.inf


def evaluate(agent: WrappedAgent, seed: int, decisions: int | None = None) -> Score | Simulation:
    """Exactly where that can be done, and otherwise by simulation."""
    if not declared_reason(agent) and not agent.stack.history:
        try:
            return score_agent(agent)
        except NoExactScore as reason:
            announce(f"{str(reason).removesuffix(' Use cbm_gym.simulate.')} It is simulated here.")
    agent = for_simulation(agent)
    if decisions is None:
        decisions = SIMULATED_DECISIONS[bool(agent.vectorised)]
        # The regret of such a decision is several times the work to compute.
        if isinstance(agent.problem.model, System) or agent.problem.scales.horizon < math.inf:
            decisions //= 4
    return simulate_agent(agent, decisions, seed)


def versions() -> dict[str, str]:
    used = ["cbm-gym", *(name for name in _PACKAGES if name in sys.modules)]
    return {"python": platform.python_version()} | {name: _version(name) for name in used}


@functools.cache
def _version(package: str) -> str:
    """Cached, since reading the metadata takes longer than many a run on a log."""
    return metadata.version(package)


def plot_run(run: Run, scenario: str | None = None) -> "Figure":
    result = run.result
    if not isinstance(result, Regret):
        table = result.policy if isinstance(result, Score) else None
        curve = [(point.decisions, point.gap) for point in run.curve]
        return plot_result(result, table, run.agent, scenario, curve)
    from cbm_gym.io import plotting  # It loads Matplotlib.

    figure = plotting.new_figure(7, 4)
    plotting.draw_regret(figure.add_subplot(), result.times, result.total_regrets)
    where = title_of(problem_of(run.problem).known.model, scenario)
    title = f"{short_name(run.agent)} on {where} with unknown rates"
    plotting.set_title(figure, f"{title}: gap {percent(result.gap)}")
    return figure
