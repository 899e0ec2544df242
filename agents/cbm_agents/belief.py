"""With a sensor: act on the exact chance of each condition, given all that was seen."""

from cbm_gym.sensing.optimum import sensor_optimum
from cbm_gym.training.agents import Baseline

agent = Baseline(lambda model: sensor_optimum(model).agent())
