"""Do the learners' default settings work on a scenario written in hours and cents?"""

from pathlib import Path

from saving import new_figure, save
from seeds import draw_seeds, over_seeds

SCENARIO = str(Path(__file__).parents[1] / "examples" / "hours_and_cents.toml")
AGENTS = ("lspi", "q-learning", "ppo", "dqn")
SEEDS = 3

if __name__ == "__main__":
    results = over_seeds({name: name for name in AGENTS}, SCENARIO, SEEDS)
    figure = new_figure(7, 2.4)
    draw_seeds(figure.add_subplot(), results, SCENARIO)
    save("other_units", results, figure)
