"""Batches of observations or actions. A wrapper may nest arrays in dictionaries and tuples."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

# An array whose first axis is the batch, or a dictionary or tuple of batches.
Batch: TypeAlias = Any


def leaves(batch: Batch) -> Iterator[np.ndarray]:
    if isinstance(batch, Mapping | tuple):
        for part in batch.values() if isinstance(batch, Mapping) else batch:
            yield from leaves(part)
    else:
        yield np.asarray(batch)


def count(batch: Batch) -> int:
    return len(batch if isinstance(batch, np.ndarray) else next(leaves(batch)))


def mapped(function: Callable[..., Any], first: Batch, *others: Batch) -> Batch:
    """The function of the matching arrays of some batches, nested as they are."""
    if isinstance(first, Mapping):
        return {key: mapped(function, first[key], *(o[key] for o in others)) for key in first}
    if isinstance(first, tuple):
        parts = [mapped(function, *column) for column in zip(first, *others, strict=True)]
        return getattr(first, "_make", tuple)(parts)
    return function(first, *others)


def select(batch: Batch, index: int | slice | np.ndarray) -> Batch:
    return batch[index] if isinstance(batch, np.ndarray) else mapped(lambda a: a[index], batch)


def rows(batch: Batch) -> Iterator[Any]:
    if isinstance(batch, np.ndarray):
        return iter(batch)
    return (select(batch, i) for i in range(count(batch)))


def joined(parts: Sequence[Any], join: Callable[[Any], np.ndarray] = np.concatenate) -> Batch:
    """One new batch from several; or, with `np.array`, from rows."""

    def join_arrays(*arrays: Any) -> Any:
        if hasattr(arrays[0], "new_tensor"):
            return arrays[0].new_tensor(join([tensor.numpy() for tensor in arrays]))
        return join(arrays)

    return mapped(join_arrays, *parts)


def copied(value: Any) -> Any:
    """An agent or a wrapper may fill the same array again for its next output."""
    if isinstance(value, np.ndarray | list):
        return value.copy()
    if isinstance(value, dict | tuple):
        return mapped(copied, value)
    return value.detach().cpu().clone() if hasattr(value, "detach") else value


def differing(first: Batch, second: Batch, relative: float, absolute: float) -> np.ndarray:
    """A mask of the rows in which two batches differ by more than these tolerances."""
    mask = np.zeros(count(first), bool)
    for a, b in zip(leaves(first), leaves(second), strict=True):
        if a.shape != b.shape:
            return ~np.zeros_like(mask)
        exact = a.dtype.kind != "f" and b.dtype.kind != "f"
        close = a == b if exact else np.isclose(a, b, relative, absolute, equal_nan=True)
        mask |= ~close.all(tuple(range(1, close.ndim)))
    return mask
