"""Seeded play, recorded in a form that can be compared exactly."""

import numpy as np

IDS = ("CBM-v0", "CBMUnknown-v0")
FIGURES = ("cost", "duration", "failures", "time")
SENSOR = [[0.7, 0.2, 0.1, 0], [0.2, 0.6, 0.2, 0], [0, 0.2, 0.6, 0.2], [0, 0.1, 0.2, 0.7]]
# The id and arguments of environments that between them take every branch of the kernel.
VARIANTS = {
    "plain": ("CBM-v0", {}),
    "no-schedule": ("CBM-v0", {"period": "inf"}),
    "no-unscheduled": ("CBM-v0", {"unscheduled_rate": 0}),
    "repair-and-sensor": ("CBM-v0", {"scenario": "repair", "sensor": SENSOR}),
    "unknown": ("CBMUnknown-v0", {}),
    "unknown-repair": ("CBMUnknown-v0", {"scenario": "repair", "draw_unscheduled_rate": True}),
}

MIXED = {
    "parts": [
        {"count": count, "wear_rates": rates, "cost_failure": 9000 + count}
        | {"cost_scheduled": 300 + count, "cost_unscheduled": 700 + count}
        for count, rates in ((3, [2, 1, 0.7]), (1, [1, 2]), (2, [1, 1, 2, 1]))
    ],
    **{"period": 2, "unscheduled_rate": 3, "setup_scheduled": 100, "setup_unscheduled": 2000},
    **{"crew": 2, "overtime": 1500},
}
EVERY_ID = (*IDS, "CBMSystem-v0")
EVERY_VARIANT = VARIANTS | {
    "system": ("CBMSystem-v0", {"scenario": MIXED}),
    "system-of-failures": ("CBMSystem-v0", {"period": "inf", "unscheduled_rate": 0}),
    "downtime": ("CBMSystem-v0", {"scenario": "pump-station"}),
}


def actions_in(space, *shape):
    return some_actions((*shape, *space.shape), getattr(space, "n", 2))


def some_actions(shape, count=2, seed=0):
    """Mostly nothing, so that components have time to wear and fail."""
    rng = np.random.default_rng(seed)
    return rng.integers(1, count, shape) * (rng.random(shape) < 0.15)


def play(env, actions):
    """Each step of a single environment as plain values. It is reset when an episode ends."""
    steps = []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        steps.append((observation.tolist(), reward, terminated, truncated, info))
        if terminated or truncated:
            env.reset()
    return steps


def record(envs, choose, steps, seed=0):
    """Arrays of shape (steps, size, ...): the next `observation`, `reward`, and info's keys."""
    observations = envs.reset(seed=seed)[0]
    rows = []
    for _ in range(steps):
        observations, rewards, _, _, info = envs.step(choose(observations))
        rows.append({"observation": observations, "reward": rewards, **info})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def do_nothing(observations):
    return np.zeros(len(observations), int)


def replace_worn(observations):
    return (observations[:, 0] == 1).astype(int)


def assert_mean(samples, expected, precision):
    """Independent samples average to `expected`, and are enough to show an error of `precision`."""
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) <= 4 * error <= precision
