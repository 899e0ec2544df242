"""With a sensor: the best policy of the last reading alone."""

from cbm_gym.sensing.last_reading import best_of_last_reading
from cbm_gym.training.agents import Baseline

agent = Baseline(lambda model: best_of_last_reading(model)[0])
