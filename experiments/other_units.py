"""Do the learners' default settings work on a scenario written in hours and cents?"""

from pathlib import Path

from cbm_gym.reports import drawing
from cbm_gym.training.agents import find_agent
from saving import save
from seeds import draw_seeds, over_seeds

SCENARIO = str(Path(__file__).parents[1] / "examples" / "hours_and_cents.toml")
AGENTS, SEEDS = ("lspi", "q-learning", "ppo", "dqn"), 3

if __name__ == "__main__":
    results = over_seeds({name: find_agent(name) for name in AGENTS}, SCENARIO, SEEDS)
    figure = drawing.new_figure(7, 2.4)
    draw_seeds(figure.add_subplot(), results, SCENARIO)
    save("other_units", results, figure)
