"""`from_torch`, and the adapter of a torch module. Importing this loads torch."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from cbm_gym.io.checks import InputError, shown, unknown
from cbm_gym.scoring.adapters.actions import is_binary, padded
from cbm_gym.scoring.adapters.base import GREEDY, SAMPLED, Adapter, defined_in
from cbm_gym.scoring.adapters.batches import Batch, count, leaves, mapped

_OUTPUTS = ("logits", "probabilities", "values", "costs")
HOW_TO_NAME_OUTPUTS = (
    'Say what the module\'s outputs are, as in cbm_gym.from_torch(agent.actor, "logits") or '
    'cbm_gym.from_torch(q_network, "values").'
)


class TorchPolicy:
    def __init__(self, module: Callable[[torch.Tensor], object], outputs: str):
        if outputs not in _OUTPUTS:
            raise unknown("kind of outputs", outputs, _OUTPUTS)
        forward = getattr(getattr(module, "forward", None), "__func__", None)
        if not callable(module) or forward is torch.nn.Module.forward:
            raise InputError(f"{type(module).__name__} has no forward. {HOW_TO_NAME_OUTPUTS}")
        self.module = module
        self.outputs = outputs

    def predict(self, observations: np.ndarray, deterministic: bool = True) -> np.ndarray:
        """For one component: the best action, or else the probability of each."""
        return TorchAdapter(self, deterministic, spaces.Discrete(2)).query(observations, None)

    def adapter(self, deterministic: bool, space: spaces.Space) -> Adapter:
        return TorchAdapter(self, deterministic, space)


class TorchAdapter(Adapter):
    """Reads the module's outputs as one categorical head for each entry of the action."""

    def __init__(self, policy: TorchPolicy, deterministic: bool, space: Any):
        super().__init__(policy)
        self._module = policy.module
        self._kind = policy.outputs
        self._space = space
        self.mode = GREEDY if deterministic or self._kind in ("values", "costs") else SAMPLED
        self._binary = is_binary(space)
        self._sizes = _head_sizes(space)
        if isinstance(self._module, torch.nn.Module):
            forwards = [getattr(part, "forward", None) for part in self._module.modules()]
            self.built_in = defined_in(("torch.",), forwards)
        if self.mode == SAMPLED and self._sizes and not self._binary:
            self.draws_samples = True

    def act(self, observations: Batch, masks: np.ndarray | None, starts: Any = False) -> Any:
        return self._act(self._forward(observations), masks)

    def _forward(self, observations: Batch) -> torch.Tensor:
        with torch.no_grad(), evaluating(self._module) as like:
            try:
                result = self._module(mapped(lambda array: self._tensor(array, like), observations))
            except (RuntimeError, TypeError) as error:
                shapes = " and ".join(str(leaf.shape[1:]) for leaf in leaves(observations))
                raise InputError(
                    f"The module fails on observations of shape {shapes}: "
                    f"{error}. If it was trained on an id such as CBM/sharp-v0, or behind "
                    "wrappers, give that id or environment in place of the scenario."
                ) from error
        if isinstance(result, list | tuple) and self._is_heads(result):
            result = torch.cat(list(result), 1)
        if not isinstance(result, torch.Tensor) or result.shape[:1] != (count(observations),):
            raise self._wrong_shape(result)
        if result.isnan().any():
            raise InputError("The module returns NaN. Its training has diverged.")
        return result.cpu()

    def _tensor(self, array: np.ndarray, like: torch.Tensor) -> torch.Tensor:
        tensor = torch.as_tensor(np.asarray(array).copy())
        parts = self._module.modules() if isinstance(self._module, torch.nn.Module) else ()
        if not tensor.is_floating_point() and any(isinstance(p, torch.nn.Embedding) for p in parts):
            return tensor.to(like.device)
        return tensor.to(like)

    def _is_heads(self, result: Sequence[object]) -> bool:
        """As opposed to, say, a pair of the logits and the value."""
        shapes = [tuple(getattr(head, "shape", ()))[1:] for head in result]
        one_each = self._binary and shapes == [(1,)] * len(self._sizes)
        return bool(self._sizes) and (one_each or shapes == [(size,) for size in self._sizes])

    def _act(self, numbers: torch.Tensor, masks: np.ndarray | None) -> Any:
        shape = tuple(numbers.shape[1:])
        entries = len(self._sizes)
        if not entries:
            if len(shape) != 1 or shape[0] < 2:
                raise self._wrong_shape(numbers)
            chosen = self._choose(numbers.double(), masks)
            if self.mode == GREEDY:
                return self._space.start + chosen
            return padded(chosen, self._space)
        if self._binary and shape in ((entries,), (entries, 1)):
            own = numbers.reshape(len(numbers), entries)
            other = 1 - own if self._kind == "probabilities" else torch.zeros_like(own)
            numbers = torch.stack([other, own], -1)
        elif shape != (sum(self._sizes),) and [shape[-1]] * shape[0] != self._sizes:
            raise self._wrong_shape(numbers)
        if self._binary:
            chosen = self._choose(numbers.reshape(len(numbers), entries, 2), masks)
            return chosen if self.mode == GREEDY else chosen[..., 1]
        heads = numbers.reshape(len(numbers), -1).split(self._sizes, 1)
        allowed = [None] * entries if masks is None else np.split(masks, np.cumsum(self._sizes), 1)
        columns = [self._choose(head, mask) for head, mask in zip(heads, allowed, strict=False)]
        if self.mode == SAMPLED:
            columns = [torch.multinomial(torch.as_tensor(p), 1)[:, 0].numpy() for p in columns]
        return np.column_stack(columns) + getattr(self._space, "start", 0)

    def _choose(self, numbers: torch.Tensor, masks: np.ndarray | None) -> np.ndarray:
        """The best action along the last axis, or else the probability of each."""
        if self._kind == "probabilities" or self.mode == SAMPLED:
            normalised = bool((numbers >= 0).all() and ((numbers.sum(-1) - 1).abs() < 1e-4).all())
            if self._kind == "probabilities" and not normalised:
                raise InputError('The module\'s outputs do not sum to 1. Are they "logits"?')
            if self._kind == "logits" and normalised and len(numbers) > 1:
                raise InputError('The module\'s outputs all sum to 1. Are they "probabilities"?')
        if self._kind == "probabilities":
            numbers = numbers.log()
        elif self._kind == "costs":
            numbers = -numbers
        if masks is not None:
            numbers = numbers.masked_fill(~torch.as_tensor(masks).reshape(numbers.shape), -np.inf)
        return numbers.numpy().argmax(-1) if self.mode == GREEDY else numbers.softmax(-1).numpy()

    def _wrong_shape(self, result: object) -> InputError:
        wanted = (
            "one or two columns for each component" if self._binary else "a column for each action"
        )
        return InputError(
            f"For from_torch, the module must return one tensor, with a row for each observation "
            f"and {wanted}, not {shown(getattr(result, 'shape', result))}."
        )


def _head_sizes(space: spaces.Space) -> list[int]:
    """How many choices each entry of the action has. Empty for a `Discrete` space."""
    if isinstance(space, spaces.Discrete):
        return []
    if is_binary(space):
        return [2] * space.shape[0]
    if isinstance(space, spaces.MultiDiscrete) and len(space.shape) == 1:
        return space.nvec.tolist()
    if isinstance(space, spaces.Tuple) and all(isinstance(s, spaces.Discrete) for s in space):
        return [int(part.n) for part in space]
    raise InputError(
        f"from_torch reads a choice among discrete actions, and the actions here are in {space}. "
        "Give a function, or an object with a batched predict, that returns the action."
    )


@contextlib.contextmanager
def evaluating(module: object) -> Iterator[torch.Tensor]:
    """Turns off dropout and the like for a while. Gives a tensor of the module's type."""
    module = getattr(module, "__self__", module)
    if not isinstance(module, torch.nn.Module):
        module = torch.nn.Module()
    training = [part for part in module.modules() if getattr(part, "training", False)]
    for part in training:
        part.training = False
    try:
        yield next(module.parameters(), torch.zeros(0))
    finally:
        for part in training:
            part.training = True
