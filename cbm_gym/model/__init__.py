"""What is maintained: a component, a prior on its rates, and the scenarios."""

# Pickles name these classes here.
from cbm_gym.model.component import Model, Repair

__all__ = ["Model", "Repair"]
