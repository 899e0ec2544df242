"""A noise-free learning curve."""

from stable_baselines3.common.callbacks import BaseCallback

from cbm_gym.io.checks import whole
from cbm_gym.io.progress import announce
from cbm_gym.model.scenarios import Scenario
from cbm_gym.problems import problem_and_environment
from cbm_gym.scoring.adapters.wrapped import as_agent
from cbm_gym.scoring.score import Score, score_agent


class ExactGapCallback(BaseCallback):
    """Scores the model exactly every `every` decisions and at the end. It changes no training.

    It records `exact/cost`, `exact/gap` and `exact/skill` in the model's logger, and so in
    TensorBoard when the model has a `tensorboard_log`.

    Args:
        scenario: As for `score`. The model plays through its own environment's wrappers.

    Attributes:
        curve: The decisions made and the score, at each point.
    """

    def __init__(self, scenario: Scenario, every: int = 50_000):
        super().__init__()
        self._problem, self._env = problem_and_environment(scenario)
        self._every = whole("every", every, 1)
        self._due = 0
        self.curve: list[tuple[int, Score]] = []

    def _on_training_start(self) -> None:
        self._score()  # A model that cannot be scored stops before it trains.
        self._due = self.model.num_timesteps + self._every

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._due += self._every * (1 + (self.num_timesteps - self._due) // self._every)
            self._record()
        return True

    def _on_training_end(self) -> None:
        if self.curve and self.curve[-1][0] == self.num_timesteps:
            self.curve.pop()  # That point came before the last update.
        self._record()
        if hint := self.curve[-1][1].hint:
            announce(hint)

    def _score(self) -> Score:
        return score_agent(as_agent(self.model, self._problem, self._env))

    def _record(self) -> None:
        result = self._score()
        self.curve.append((self.num_timesteps, result))
        for name in ("cost", "gap", "skill"):
            if getattr(result, name) is not None:
                self.logger.record(f"exact/{name}", getattr(result, name))
        self.logger.dump(self.num_timesteps)
