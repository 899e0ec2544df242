"""Play is too noisy to check the small terms of a system's ready reward, so this integrates it."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from cbm_gym import load, simple_rule, values
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.reward import ready_reward

FIRST, SECOND = load("six-parts").parts[:2]
# With cheap unscheduled work, the reward's terms for a gain are not 0.
PAIR = load("six-parts", parts=[FIRST, SECOND], setup_unscheduled=200)
SPARED = load(PAIR, parts=[replace(FIRST, count=2, needed=1, cost_downtime=9000), SECOND])
GAMMA = 0.8
POINTS = 400


def components(system):
    return [part for part in system.parts for _ in range(part.count)]


def in_order(system, state):
    """Worst first within each part."""
    edges = np.cumsum([part.count for part in system.parts])[:-1]
    return np.concatenate([np.sort(each) for each in np.split(np.array(state), edges)])


def wear(system, states):
    """The generator of the wear between opportunities, each of which ends it."""
    generator = -system.unscheduled_rate * np.eye(len(states))
    for (i, state), (k, part) in itertools.product(
        enumerate(states), enumerate(components(system))
    ):
        rate = (0, *part.wear_rates)[state[k]]
        generator[i, i] -= rate
        if state[k] > 1:
            generator[i, states.index((*state[:k], state[k] - 1, *state[k + 1 :]))] += rate
    return generator


def outcomes(system, start, left):
    """Rows of probability, duration, failures and next observation, by the midpoint rule."""
    parts = components(system)
    states = list(itertools.product(*(range(1, c + 1) if c else [0] for c in start)))
    width = left / POINTS
    times = width * (np.arange(POINTS) + 0.5)
    chances = expm(wear(system, states) * np.append(times, left)[:, None, None])[:, -1]
    for state, column in zip(states, chances.T, strict=True):
        endings = [(system.unscheduled_rate, 0, state)]
        for k in (k for k, condition in enumerate(state) if condition == 1):
            failed = *state[:k], 0 if parts[k].cost_downtime else 3, *state[k + 1 :]
            endings.append((parts[k].wear_rates[0], 1, failed))
        for rate, failures, ending in endings:
            seen = in_order(system, ending)
            for time, chance in zip(times, column, strict=False):
                yield chance * width * rate, time, failures, *seen, 1, (left - time) / system.period
        yield column[-1], left, 0, *in_order(system, state), 0, 0


@pytest.mark.parametrize(
    ("system", "seen", "action"),
    [
        (PAIR, [1, 1, 0, 0], [0, 0]),
        (PAIR, [1, 2, 1, 0.5], [0, 1]),
        (PAIR, [2, 1, 1, 1], [0, 0]),
        (SPARED, [1, 1, 1, 1, 0.7], [0, 0, 0]),
        (SPARED, [0, 1, 2, 1, 0.5], [0, 0, 1]),
        (SPARED, [0, 0, 1, 1, 0.4], [0, 0, 0]),
        (SPARED, [0, 0, 1, 1, 1], [1, 0, 0]),
        (SPARED, [0, 1, 1, 0, 0], [0, 0, 0]),
    ],
)
def test_q_is_the_expected_reward_plus_the_discounted_value(system, seen, action):
    problem = problem_of(system)
    encode = problem.encoder()
    truth = values(simple_rule(system, 1), gym.make("CBM/six-parts-v0", scenario=system), GAMMA)
    *conditions, unscheduled, fraction = seen
    # A scheduled opportunity replaces every failed component.
    start = [
        3 if chosen or not (condition or unscheduled) else condition
        for condition, chosen in zip(conditions, action, strict=True)
    ]
    rows = np.array(list(outcomes(system, start, (fraction or 1) * system.period)))
    chances, durations, failures = rows[:, :3].T
    following = rows[:, 3:].astype(np.float32)
    repeated = (np.tile(each, (len(rows), 1)) for each in (seen, action))
    rewards = ready_reward(problem)(*repeated, following, durations, failures)
    expected = np.average(rewards + GAMMA * truth.v(encode(following)), weights=chances)
    assert truth.q(encode(np.float32([seen])), action) == approx([expected], abs=1e-5)
