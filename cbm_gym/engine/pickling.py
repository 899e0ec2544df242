"""Keeping a simulator's arrays private and writable through any pickle."""

import pickle
from typing import Any

import numpy as np


class OwnsArrays:
    """Pickles its arrays, and the tuple `arrays`, together as one string of bytes.

    The kernels write to these arrays unchecked. Ray and joblib would restore separate arrays over
    shared read-only memory, and joblib would also restore two references to one array as two.
    """

    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        others = dict(vars(self))
        names = [n for n, value in others.items() if n == "arrays" or isinstance(value, np.ndarray)]
        # Protocol 4 has no buffers out of band, and restores every array as writable.
        return pickle.dumps({name: others.pop(name) for name in names}, protocol=4), others

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        vars(self).update(pickle.loads(state[0]), **state[1])
