"""One run: train an agent within its budget, then score its final policy."""

import platform
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from cbm_gym.model.component import Model
from cbm_gym.model.prior import Prior
from cbm_gym.policies.recognition import is_online
from cbm_gym.scoring.play import is_batched
from cbm_gym.scoring.score import Score, score
from cbm_gym.scoring.simulate import Simulation, simulate
from cbm_gym.scoring.unknown_rates import DECISIONS, DRAWS, Regret, measure_regret
from cbm_gym.training.agents import find_agent
from cbm_gym.training.lesson import CurvePoint, Lesson

# For agents with memory: those that take a batch, and those that take one decision at a time.
SIMULATED_DECISIONS = {True: 4_000_000, False: 400_000}
_HURRIED_DECISIONS, _HURRIED_DRAWS = 50_000, 50
# Evaluation must not replay the random streams that the learner trained on.
EVALUATION_SEEDS = 2**32
_PACKAGES = ("numpy", "scipy", "numba", "gymnasium", "torch", "stable_baselines3", "sb3_contrib")


@dataclass(frozen=True)
class Run:
    """A trained policy and how it did.

    Attributes:
        problem: The model; or, for unknown rates, the prior.
        steps: The budget. `decisions` is how much of it was used.
        seconds: Wall time of the learning, without the scoring.
        result: Exact for a memoryless policy, and simulated for one with memory or unknown rates.
        learning_gap: The regret per time paid while learning, over the optimal cost. None for an
            agent that took no decisions, and for unknown rates.
        curve: Exact scores along the way, for a memoryless policy that the learner tracked.
    """

    agent: str
    problem: Model | Prior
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
    policy: Any = field(repr=False)


def train(
    agent: str,
    problem: Model | Prior,
    steps: int,
    seed: int,
    progress: Callable[[int], None] = lambda decisions: None,
    *,
    found: Any = None,
    draws: int = DRAWS,
    decisions_per_draw: int = DECISIONS,
    drawing: Callable[[int], None] = lambda draws_done: None,
) -> Run:
    """Ctrl-C sets `interrupted`, if there is a policy to keep: it ends the learning, and cuts
    a simulated evaluation short. A second Ctrl-C is raised.

    `found` is the agent itself, where its name is not enough to find it.
    """
    lesson = Lesson(found or find_agent(agent), problem, steps, seed, progress)
    policy, fresh_seed = lesson.policy, EVALUATION_SEEDS + seed

    def assess() -> Score | Simulation | Regret:
        if isinstance(problem, Prior):
            count = min(draws, _HURRIED_DRAWS) if lesson.interrupted else draws
            return measure_regret(policy, problem, count, decisions_per_draw, fresh_seed, drawing)
        decisions = _HURRIED_DECISIONS if lesson.interrupted else None
        return evaluate(policy, problem, fresh_seed, decisions)

    try:
        outcome = assess()
    except KeyboardInterrupt:
        if lesson.interrupted or not lesson.decisions:
            raise
        lesson.interrupted = True
        outcome = assess()
    if isinstance(outcome, Score):
        lesson.note(outcome)
    return Run(
        agent=agent,
        problem=problem,
        seed=seed,
        steps=steps,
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
    policy: Any, model: Model, seed: int, decisions: int | None = None, deterministic: bool = True
) -> Score | Simulation:
    if not is_online(policy):
        return score(policy, model, deterministic=deterministic)
    decisions = SIMULATED_DECISIONS[is_batched(policy)] if decisions is None else decisions
    return simulate(policy, model, decisions=decisions, seed=seed, deterministic=deterministic)


def versions() -> dict[str, str]:
    used = ["cbm-gym", *(name for name in _PACKAGES if name in sys.modules)]
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in used}
