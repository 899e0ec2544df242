"""The wrappers that a Stable-Baselines3 model must be played through.

A saved model holds no wrappers. It does hold its spaces and its last observations, and a stack is
accepted only if it agrees with both.
"""

import collections
from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np
from gymnasium import spaces

from cbm_gym.core.encoder import HistoryEncoder
from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import announce
from cbm_gym.model.environments import cores
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.base import Adapter
from cbm_gym.scoring.adapters.batches import Batch, leaves
from cbm_gym.scoring.adapters.layers import Encode
from cbm_gym.scoring.adapters.session import Session, sample_states
from cbm_gym.scoring.adapters.stack import Stack

_GIVE_IT = "In Python, give the environment that it was trained on in place of the scenario."
_BEHIND_A_WRAPPER = f"This model was trained behind an observation wrapper. {_GIVE_IT}"
# An entry of an observation with at most this many values in a sample is discrete.
_MOST_DISCRETE_VALUES = 64


def stack_for(learner: Any, given: Stack, history: HistoryEncoder | None = None) -> Stack:
    """The one given, if it has layers; else the model's own; else one rebuilt from its spaces."""
    stack = given
    problem = given.problem
    if getattr(learner, "env", None) is not None:
        stack = _given_or_own(given, Stack(problem, learner.env))
    if stack.fault:
        raise InputError(stack.fault)
    space = learner.observation_space
    plain_space = stack.plain_space if stack.core else space
    if plain_space != problem.observation_space and _is_plain(plain_space):
        require_conditions("The SB3 model", plain_space.high[:-2], problem.known)
    is_plain = not (stack.history or stack.played) and stack.plain_space == stack.observation_space
    if history is not None:
        stack.history = history
        stack.observation_space = history.space
    elif is_plain and not stack.rebuild(space):
        raise InputError(_BEHIND_A_WRAPPER)
    _check_spaces(learner, stack)

    def sample() -> Batch:
        playing = Session(Adapter(None), stack)
        return stack.encode(playing.observations_at(sample_states(problem))[0])

    if not any(map(known.is_normaliser, stack.active)):
        if _is_live(learner):
            normalise = _live_normaliser(learner)
        elif not hasattr(learner, "learn"):
            normalise = None
            announce(
                "An SB3 policy does not record whether it was trained behind VecNormalize, and is "
                "played without one. To have that checked, give the whole model."
            )
        elif learner._last_obs is None and any(map(known.is_normaliser, given.layers)):
            normalise = None  # The one given leaves observations alone, and nothing says otherwise.
        else:
            normalise = normaliser_of(learner, sample, bool(stack.played))
        if normalise:
            stack.encoders.append(normalise)
            stack.names.append("VecNormalize")
    # A model that has just been loaded has not played in the environment that it holds.
    if getattr(learner, "num_timesteps", 0) and (given.layers or learner._last_obs is None):
        stack.require_statistics(min(learner.num_timesteps / learner.n_envs / 2, 1000))
    return stack


def _is_live(learner: Any) -> bool:
    """Whether it has played in the environment that it holds, and that is ours and still open."""
    env = getattr(learner, "env", None)
    if env is None or learner._last_obs is None or vars(env.unwrapped).get("closed"):
        return False
    return hasattr(cores(env)[0], "_simulator")


def _live_normaliser(learner: Any) -> Encode | None:
    normaliser = learner.get_vec_normalize_env()
    return normaliser.normalize_obs if normaliser and normaliser.norm_obs else None


def _given_or_own(given: Stack, own: Stack) -> Stack:
    if given.core is None:
        return own
    if own.core is not None and own.core._problem.known.model != given.problem.known.model:
        announce(
            "The model was trained with other rates or costs than it is scored with. An id stands "
            "for its default scenario, so to keep the training's, give the model's own environment."
        )
    missing = collections.Counter(own.names) - collections.Counter(given.names)
    if not missing or not (own.fault or set(given.names) <= set(own.names)):
        return given
    if given.core is own.core:
        own.costs_count = bool(given.played)
        return own
    if not own.played and not given.played:
        return own
    if set(missing) == {"VecNormalize"}:
        return given
    raise InputError(
        f"The model was trained behind {', '.join(own.names)}, and the environment given lacks "
        "some of that. Give the model's own environment, or the scenario's name in place of an id."
    )


def require_conditions(subject: str, conditions: np.ndarray, problem: Problem) -> None:
    """Refuse an agent that was made for components with other numbers of conditions."""
    wanted = problem.observation_space.high[:-2]
    if not np.array_equal(conditions, wanted):
        raise InputError(
            f"{subject} is for {_conditions_in_words(conditions)}, and the scenario has "
            f"{_conditions_in_words(wanted)}. Use the scenario that it was made for."
        )


def _is_plain(space: spaces.Space) -> TypeGuard[spaces.Box]:
    """Whether it is the observation space of some component or system."""
    if not isinstance(space, spaces.Box) or len(space.shape) != 1 or space.shape[0] < 3:
        return False
    clock = [*space.low[-2:], *space.high[-2:]] == [0, 0, 1, 1]
    return clock and bool(np.isin(space.low[:-2], (0, 1)).all() and (space.high[:-2] >= 2).all())


def _conditions_in_words(highest: np.ndarray) -> str:
    components = f" ({len(highest)} components)" * (len(highest) > 1)
    return f"{', '.join(f'{n:g}' for n in highest[:12])} conditions{components}"


def _check_spaces(learner: Any, stack: Stack) -> None:
    if not _alike(learner.observation_space, stack.observation_space):
        raise InputError(
            f"The SB3 model takes observations in {learner.observation_space}, and gets them in "
            f"{stack.observation_space}. {_GIVE_IT}"
        )
    own = learner.action_space
    wanted = stack.action_space
    # With and without a repair, the first two actions mean the same.
    plain = (spaces.Discrete(2), spaces.Discrete(3))
    if not (_alike(own, wanted) or (own in plain and wanted in plain)):
        raise InputError(f"This model was trained behind an action wrapper. {_GIVE_IT}")


def _alike(first: spaces.Space, second: spaces.Space) -> bool:
    """Equal, but for the precision of their numbers."""
    if isinstance(first, spaces.Box) and isinstance(second, spaces.Box):
        bounds = [first.low, first.high], [second.low, second.high]
        return first.shape == second.shape and np.allclose(*bounds)
    return bool(first == second)


def normaliser_of(learner: Any, sample: Callable[[], Batch], unknown: bool) -> Encode | None:
    """The `VecNormalize` that belongs after the wrappers whose observations `sample` returns.

    Behind an `unknown` wrapper, observations unlike the sample's prove nothing by themselves.
    """
    names = "_vec_normalize_env", "_last_obs", "_last_original_obs"
    normaliser, last, original = (getattr(learner, name, None) for name in names)
    sampled = None if last is None else sample()
    is_raw = None if last is None else _could_come_from(last, sampled)
    if normaliser is not None and normaliser.norm_obs:
        if is_raw:
            raise InputError(
                "This model was not trained behind a normaliser. Leave out --normalizer."
            )
        can_compare = original is not None and sampled is not None and not unknown
        if can_compare and _could_come_from(original, sampled) is False:
            raise InputError(_BEHIND_A_WRAPPER)
        return normaliser.normalize_obs
    if is_raw is None:  # An off-policy model keeps the original observation in any case.
        lacks_statistics = original is not None and not hasattr(learner, "replay_buffer")
        if original is not None and not lacks_statistics and normaliser is None:
            announce(
                "A model that is loaded with env= no longer shows whether it was trained behind "
                "VecNormalize, so this one is played without. To have that checked, load it with "
                "no environment."
            )
    else:
        was_raw = original is not None and bool(_could_come_from(original, sampled))
        lacks_statistics = was_raw and not is_raw
    if lacks_statistics and normaliser is None:
        raise InputError(
            "This model was trained behind VecNormalize, and its statistics are missing. Give "
            "their file to cbm-gym score as --normalizer, or to load_policy as normalizer; or give "
            "VecNormalize.load(file, venv) in place of the scenario."
        )
    if is_raw is False and not unknown:
        raise InputError(_BEHIND_A_WRAPPER)
    return None


def _could_come_from(last: Batch, sample: Batch) -> bool | None:
    """Whether most of its discrete entries have values that the sample has. None with no such."""
    matches = []
    for seen, sampled in zip(leaves(last), leaves(sample), strict=True):
        columns = seen.reshape(len(seen), -1).T, sampled.reshape(len(sampled), -1).T
        for own, values in zip(*columns, strict=True):
            values = np.unique(values)
            # A normaliser leaves a flag that was never set at 0, so many flags may still match.
            if values.tolist() == [0, 1] and (own % 1).any():
                return False
            if 1 < len(values) <= _MOST_DISCRETE_VALUES:
                matches.append(np.isclose(own[:, None], values, 1e-6, 0).any(1).mean())
    return bool(np.mean(matches) > 0.5) if matches else None
