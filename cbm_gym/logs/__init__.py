"""Wear rates from a maintenance log.

Data flows one way: tables → records (with times) → intervals → likelihood → estimate → fitting.
"""

from cbm_gym.logs.fitting import Fit, fit

__all__ = ["Fit", "fit"]
