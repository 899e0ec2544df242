"""Play is too noisy to check the small terms of a system's ready reward, so this integrates it."""

import itertools

import gymnasium as gym
import numpy as np
from pytest import approx
from scipy.linalg import expm

from cbm_gym import load, simple_rule, values
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.reward import ready_reward

# With cheap unscheduled work, the reward's terms for a gain are not 0.
PAIR = load("six-parts", parts=load("six-parts").parts[:2], setup_unscheduled=200)
STATES = list(itertools.product((1, 2, 3), repeat=2))
GAMMA = 0.8
POINTS = 400


def wear():
    """The generator of the wear between opportunities, each of which ends it."""
    generator = -PAIR.unscheduled_rate * np.eye(len(STATES))
    for (i, state), k in itertools.product(enumerate(STATES), range(2)):
        rate = PAIR.parts[k].wear_rates[state[k] - 1]
        generator[i, i] -= rate
        if state[k] > 1:
            generator[i, STATES.index((*state[:k], state[k] - 1, *state[k + 1 :]))] += rate
    return generator


def outcomes(start, left):
    """Rows of probability, duration, failures and next observation, by the midpoint rule."""
    width = left / POINTS
    times = width * (np.arange(POINTS) + 0.5)
    chances = expm(wear() * np.append(times, left)[:, None, None])[:, STATES.index(start)]
    for time, row in zip(times, chances, strict=False):
        clock = 1, (left - time) / PAIR.period
        for state, chance in zip(STATES, row * width, strict=True):
            yield chance * PAIR.unscheduled_rate, time, 0, *state, *clock
            for k in (k for k in range(2) if state[k] == 1):
                renewed = *state[:k], 3, *state[k + 1 :]
                yield chance * PAIR.parts[k].wear_rates[0], time, 1, *renewed, *clock
    for state, chance in zip(STATES, chances[-1], strict=True):
        yield chance, left, 0, *state, 0, 0


def test_q_is_the_expected_reward_plus_the_discounted_value():
    problem = problem_of(PAIR)
    encode = problem.encoder()
    truth = values(simple_rule(PAIR, 1), gym.make("CBM/six-parts-v0", scenario=PAIR), GAMMA)
    for seen, action in [([1, 1, 0, 0], [0, 0]), ([1, 2, 1, 0.5], [0, 1]), ([2, 1, 1, 1], [0, 0])]:
        start = tuple(np.where(action, 3, seen[:2]))
        rows = np.array(list(outcomes(start, (seen[3] or 1) * PAIR.period)))
        chances, durations, failures = rows[:, :3].T
        following = rows[:, 3:].astype(np.float32)
        repeated = (np.tile(each, (len(rows), 1)) for each in (seen, action))
        rewards = ready_reward(problem)(*repeated, following, durations, failures)
        expected = np.average(rewards + GAMMA * truth.v(encode(following)), weights=chances)
        assert truth.q(encode(np.float32([seen])), action) == approx([expected], abs=1e-5)
