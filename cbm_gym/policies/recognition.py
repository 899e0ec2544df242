"""Asking any kind of policy what it would do."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.component import REPAIR, Model

Ask = Callable[[np.ndarray], np.ndarray]


def is_online(agent: object) -> bool:
    """Whether it has memory: `reset()` and `act(observation, info)`, or a recurrent network."""
    return (hasattr(agent, "act") and hasattr(agent, "reset")) or is_recurrent(agent)


def is_recurrent(policy: object) -> bool:
    return hasattr(getattr(policy, "policy", policy), "lstm_actor")


def is_sb3(policy: object) -> bool:
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(policy).__mro__)


def require_call(function: Any, *parameters: str) -> None:
    """Refuse a function that cannot be called with just these arguments."""
    try:
        inspect.signature(function, follow_wrapped=False).bind(*parameters)
    except ValueError:  # Some built-in functions have no signature.
        pass
    except TypeError:
        name = getattr(function, "__name__", "The policy")
        raise InputError(f"{name} must take ({', '.join(parameters)}), and need no more.") from None


def asker(policy: Any, model: Model, deterministic: bool = True) -> Ask:
    """A function from a batch of observations to the policy's chance of each action."""
    if is_sb3(policy):
        from cbm_gym.policies.networks import answers

        answer = answers(policy, model, deterministic)
    elif hasattr(policy, "probabilities"):
        answer = policy.probabilities
    elif hasattr(policy, "predict"):
        parameters = inspect.signature(policy.predict).parameters.values()
        takes_flag = any(p.name == "deterministic" or p.kind is p.VAR_KEYWORD for p in parameters)
        flag = {"deterministic": deterministic} if takes_flag else {}

        def answer(observations: np.ndarray) -> Any:
            result = policy.predict(observations, **flag)
            return result[0] if isinstance(result, tuple) else result

    elif callable(policy):
        require_call(policy, "observation")

        def answer(observations: np.ndarray) -> Any:
            return [policy(observation) for observation in observations]

    else:
        raise InputError(
            "A policy is a function of one observation, or an object with a batched predict, "
            f"not {shown(policy)}. For a name or a file, use cbm_gym.load_policy; for a solution "
            "or a score, its .policy."
        )
    return lambda observations: as_chances(answer(observations.copy()), len(observations), model)


def as_chances(answers: Any, count: int, model: Model) -> np.ndarray:
    """Check `count` actions, or rows of chances, and return them as chances."""
    try:
        array = np.asarray(answers)
    except ValueError:  # Actions for some observations, and chances for others.
        array = np.empty(count, object)
    if array.shape[:1] != (count,):
        raise InputError(
            f"The policy must give one answer for each of {count} observations, "
            f"not {shown(answers)}."
        )
    if count > 1 and array.dtype.kind not in "biuf":  # Unlike answers are judged one by one.
        return np.concatenate([as_chances([answer], 1, model) for answer in answers])
    valid = np.zeros(count, bool)
    if array.dtype.kind in "biuf" and array.shape[1:] in ((), (1,)):
        chances = (array.reshape(count, 1) == np.arange(model.actions)).astype(float)
        valid = chances @ np.ones(model.actions) == 1
    elif array.dtype.kind in "biuf" and array.shape[1:] == (model.actions,):
        totals = array.sum(1, dtype=float, keepdims=True)
        valid = (array >= 0).all(1) & (np.abs(totals[:, 0] - 1) < 1e-5)
        chances = array / np.where(valid[:, None], totals, 1)
    if not valid.all():
        raise _refusal(answers[int(valid.argmin())], model)
    return chances


def _refusal(answer: Any, model: Model) -> InputError:
    answer, hint = getattr(answer, "tolist", lambda: answer)(), ""
    if callable(answer) or hasattr(answer, "predict") or is_online(answer):
        hint = " If it is a learner, name its parameter task."
    elif isinstance(answer, int) and answer == REPAIR:
        hint = " That is a repair, and the scenario has none."
    return InputError(
        f"The policy must return an action from 0 to {model.actions - 1}, or {model.actions} "
        f"chances that sum to 1, not {shown(answer)}.{hint}"
    )
