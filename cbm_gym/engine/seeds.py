"""Seeds for independent sub-environments."""

import numpy as np


def distinct_seeds(seed: int | None, count: int) -> list[int]:
    """Seeds that share nothing with those of the next `seed`, as seed + i would."""
    return np.random.SeedSequence(seed).generate_state(count, np.uint64).tolist()
