"""What an agent's outputs mean in an action space: checking them, and sampling from them."""

from collections.abc import Iterator
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from gymnasium import spaces

from cbm_gym.core.agent import STOCHASTIC, sample
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.io import files
from cbm_gym.io.checks import InputError, shown
from cbm_gym.io.text import significant
from cbm_gym.model.component import REPAIR
from cbm_gym.scoring.adapters.batches import Batch, count, joined

# Some rows of a batch, an action for each of them, and its probability.
Outcome: TypeAlias = tuple[np.ndarray, Batch, np.ndarray]


class Categorical:
    """In a `Discrete` space, an output is an action or the probability of each."""

    def __init__(self, space: spaces.Discrete):
        self.space = space
        self._first = int(space.start)
        self._count = int(space.n)

    def distribution(self, outputs: Any, size: int) -> np.ndarray:
        """The probabilities, of shape (size, actions)."""
        array = _as_array(outputs, size)
        if array.shape[:1] != (size,):
            raise InputError(
                f"The policy must give one output for each of {size} observations, "
                f"not {shown(outputs)}."
            )
        numeric = array.dtype.kind in "biuf"
        valid = np.zeros(size, bool)
        if size > 1 and not numeric:  # Actions for some observations, probabilities for others.
            return np.concatenate([self.distribution([output], 1) for output in outputs])
        if numeric and array.shape[1:] in ((), (1,)):
            actions = self._first + np.arange(self._count)
            probabilities = (array.reshape(size, 1) == actions).astype(float)
            valid = probabilities @ np.ones(self._count) == 1
        elif numeric and array.shape[1:] == (self._count,):
            totals = array.sum(1, dtype=float, keepdims=True)
            valid = (array >= 0).all(1) & (np.abs(totals[:, 0] - 1) < 1e-5)
            probabilities = array / np.where(valid[:, None], totals, 1)
        if not valid.all():
            raise self._refusal(outputs[int(valid.argmin())])
        return probabilities

    def sample(self, outputs: Any, size: int, rng: np.random.Generator) -> np.ndarray:
        # One plain action is the usual case in a loop, where the general way is most of a step.
        plain = size == 1 and type(outputs) is list and isinstance(outputs[0], int | np.integer)
        if plain and 0 <= outputs[0] - self._first < self._count:
            return np.array(outputs, np.int64)
        return self._first + sample(self.distribution(outputs, size), rng.random(size))

    def outcomes(self, distribution: np.ndarray) -> Iterator[Outcome]:
        rows, actions = np.nonzero(distribution)
        # The first possible action of every row, then the second of those that have one, ...
        ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
        for rank in range(ranks.max() + 1):
            row = rows[ranks == rank]
            action = actions[ranks == rank]
            yield row, self._first + action, distribution[row, action]

    def in_words(self, row: np.ndarray) -> str:
        if row.max() == 1:
            return f"action {self._first + row.argmax()}"
        return f"the probabilities {row.round(3).tolist()}"

    def _refusal(self, output: object) -> InputError:
        output = getattr(output, "tolist", lambda: output)()
        hint = ""
        if callable(output) or hasattr(output, "predict") or hasattr(output, "act"):
            hint = " If it is a learner, name its parameter task."
        elif isinstance(output, tuple):
            hint = " If it is a model's predict, give the model itself."
        elif isinstance(output, int) and output == REPAIR:
            hint = " That is a repair, and the scenario has none."
        elif isinstance(output, list) and len(output) == self._count:
            hint = " If those are a network's logits or values, use cbm_gym.from_torch."
        return InputError(
            f"The policy must return an action from {self._first} to "
            f"{self._first + self._count - 1}, or {self._count} probabilities that sum to 1, not "
            f"{shown(output)}.{hint}"
        )


class Bernoulli:
    """In a vector of zeros and ones, each entry of an output is the probability of a one."""

    def __init__(self, space: spaces.MultiDiscrete | spaces.MultiBinary):
        self.space = space
        self._entries = space.shape[0]

    def distribution(self, outputs: Any, size: int) -> np.ndarray:
        """The probabilities, of shape (size, entries)."""
        array = _as_array(outputs, size)
        if self._entries == 1 and array.shape == (size,):
            array = array[:, None]
        if array.shape == (size, self._entries) and array.dtype.kind in "biuf":
            if array.min() >= 0 and array.max() <= 1:
                return array if array.dtype.kind == "f" else array.astype(np.float32)
            outputs = array[(~((array >= 0) & (array <= 1))).any(1)]
        listed = isinstance(outputs, list | np.ndarray) and array.ndim and len(outputs)
        raise InputError(
            f"The policy must return {self._entries} numbers for each observation: 1 to replace a "
            "component, 0 to leave it, or a probability between. It gave "
            f"{shown(files.plain(outputs[0] if listed else outputs))}."
        )

    def sample(self, outputs: Any, size: int, rng: np.random.Generator) -> np.ndarray:
        probabilities = self.distribution(outputs, size)
        ones = probabilities > 0
        if (probabilities != ones).any():
            ones = rng.random(probabilities.shape, np.float32) < probabilities
        return ones.astype(self.space.dtype, order="C")

    def outcomes(self, distribution: np.ndarray) -> Iterator[Outcome]:
        actions = distribution.astype(self.space.dtype)
        if (actions == distribution).all():
            yield np.arange(len(actions)), actions, np.ones(len(actions))
        elif self._entries == 1:
            both = np.hstack([1 - distribution, distribution])
            for rows, bits, weights in Categorical(spaces.Discrete(2)).outcomes(both):
                yield rows, bits[:, None].astype(self.space.dtype), weights
        else:
            raise NoExactScore(STOCHASTIC)

    def in_words(self, row: np.ndarray) -> str:
        return shown([significant(entry) for entry in row])


class Deterministic:
    """In any other space, an output is the action itself."""

    def __init__(self, space: spaces.Space):
        self.space = space

    def distribution(self, outputs: Any, size: int) -> Batch:
        """The actions, as one batch."""
        try:
            if self.space.shape is None:
                actions = joined(outputs, np.array) if isinstance(outputs, list) else outputs
                if count(actions) == size:
                    return actions
            else:
                numbers = np.asarray(outputs, float).reshape(size, *self.space.shape)
                actions = numbers.astype(self.space.dtype)
                if actions.dtype.kind == "f" or (actions == numbers).all():
                    return actions
        except (TypeError, ValueError, KeyError):
            pass
        raise InputError(f"The policy must return an action in {self.space}, not {shown(outputs)}.")

    def sample(self, outputs: Any, size: int, rng: np.random.Generator) -> Batch:
        return self.distribution(outputs, size)

    def outcomes(self, distribution: Batch) -> Iterator[Outcome]:
        size = count(distribution)
        yield np.arange(size), distribution, np.ones(size)

    def in_words(self, row: Batch) -> str:
        return shown(files.plain(row))


Actions: TypeAlias = Categorical | Bernoulli | Deterministic


def actions_in(space: spaces.Space) -> Actions:
    if isinstance(space, spaces.Discrete):
        return Categorical(space)
    return Bernoulli(space) if is_binary(space) else Deterministic(space)


def is_binary(space: spaces.Space) -> TypeGuard[spaces.MultiDiscrete | spaces.MultiBinary]:
    if isinstance(space, spaces.MultiDiscrete):
        return space.nvec.ndim == 1 and bool((space.nvec == 2).all()) and not space.start.any()
    return isinstance(space, spaces.MultiBinary) and len(space.shape) == 1


def padded(probabilities: np.ndarray, space: spaces.Space) -> np.ndarray:
    """A network that knows no repair gives it no probability."""
    missing = getattr(space, "n", 0) - probabilities.shape[1] if not space.shape else 0
    return np.pad(probabilities, ((0, 0), (0, missing))) if missing > 0 else probabilities


def _as_array(outputs: object, size: int) -> np.ndarray:
    try:
        return np.asarray(outputs)
    except ValueError:
        return np.empty(size, object)
