"""What `collect` must give, from a loop that shares no code with it."""

import numpy as np

ARRAYS = (
    "observations",
    "actions",
    "probabilities",
    "rewards",
    "costs",
    "durations",
    "next_observations",
    "terminations",
)
WORDS = 2**64


def draws(seed):
    """SplitMix64, in Python's integers."""
    state = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    while True:
        state = (state + 0x9E3779B97F4A7C15) % WORDS
        word = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % WORDS
        word = (word ^ word >> 27) * 0x94D049BB133111EB % WORDS
        yield (((word ^ word >> 31) >> 12) + 0.5) / 2**52


def explored(policy, epsilon, is_system, uniform):
    policy = np.asarray(policy, float)
    if is_system:
        replace = policy + (1 - 2 * policy) * epsilon / len(policy)
        action = np.array([next(uniform) < chance for chance in replace], int)
        return action, np.where(action, replace, 1 - replace).prod()
    mixed = (1 - epsilon) * policy + epsilon / len(policy)
    action = int((mixed.cumsum()[:-1] <= next(uniform)).sum())
    return action, mixed[action]


def naive_log(policy, env, decisions, epsilon, seed):
    """`policy` gives one observation's probabilities. Time limits are ignored."""
    uniform = draws(seed)
    rows = []
    observation, _ = env.reset(seed=seed)
    for _ in range(decisions):
        action, chance = explored(policy(observation), epsilon, env.action_space.shape, uniform)
        following, reward, terminated, _, info = env.step(action)
        outcome = reward, info["cost"], info["duration"], following, terminated
        rows.append((observation, action, chance, *outcome))
        observation = env.reset()[0] if terminated else following
    return dict(zip(ARRAYS, map(np.array, zip(*rows, strict=True)), strict=True))


def assert_same_log(data, expected, rtol=1e-12):
    for name, array in expected.items():
        assert getattr(data, name).shape == array.shape, name
        np.testing.assert_allclose(getattr(data, name), array, rtol, err_msg=name)
