"""The README's animation: the optimal policy on a simulated path of `sharp`."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.lines import Line2D

import cbm_gym
from saving import BLUE, RESULTS, new_figure

SCENARIO = "sharp"
PERIODS = 5
# Chosen to show each kind of event, with a wait that pays off and one that does not.
SEED = 890
FRAMES_PER_PERIOD = 16
FRAMES_PER_SECOND = 8
STILL_FRAMES = 24
WORN = 1
NEW = 2
MARKS: dict[str, dict[str, Any]] = {
    "replace": {"marker": "o", "color": "#009E73"},
    "wait": {"marker": "o", "color": "#222222", "markerfacecolor": "white"},
    "failure": {"marker": "X", "color": "#D55E00"},
}


class Event(NamedTuple):
    time: float
    kind: str
    condition: int  # After the event.


def simulate_path(model: cbm_gym.Model, seed: int) -> list[Event]:
    """`CBMUnknown-v0` with fixed rates, since it reveals when the condition changes."""
    env = gym.make("CBMUnknown-v0", scenario=model)
    policy = cbm_gym.solve(model).memoryless_policy
    observation, info = env.reset(seed=seed, options={"wear_rates": model.wear_rates})
    events = []
    while (now := info["time"]) < PERIODS * model.period:
        condition = int(observation[0])
        action = policy(observation[:3])
        events.append(Event(now, "unscheduled" if observation[1] else "scheduled", condition))
        if condition == WORN:
            condition = NEW if action else WORN
            events.append(Event(now, "replace" if action else "wait", condition))
        before = observation
        observation, _, _, _, info = env.step(action)
        time_spent, exits = (observation - before)[3:7].reshape(2, 2)
        if exits.sum() > 1:
            raise ValueError("Two changes in one step cannot be timed. Choose another seed.")
        if exits.any():
            kind, after = ("failure", NEW) if condition == WORN else ("wear", WORN)
            events.append(Event(now + time_spent[condition - 1], kind, after))
    return events


def animate(model: cbm_gym.Model, events: list[Event]) -> FuncAnimation:
    figure = new_figure(7.6, 2.3)
    end = PERIODS * model.period
    axes = figure.add_subplot()
    threshold = cbm_gym.solve(model).threshold or 0.0
    for visit in model.period * np.arange(1, PERIODS + 1):
        too_late = axes.axvspan(visit - threshold, visit, color="#E3F0F8", lw=0)
        scheduled = axes.axvline(visit, color=BLUE, lw=1.5, clip_on=False)
    (path,) = axes.plot([], [], color="#222222", drawstyle="steps-post", lw=2)
    (unscheduled,) = axes.plot([], [], "|", color="#777777", markersize=10, markeredgewidth=1.3)
    marks = {kind: axes.plot([], [], ls="", markersize=8, **s)[0] for kind, s in MARKS.items()}
    axes.set(xlim=(0, end), ylim=(0.45, 2.25), xlabel="time")
    axes.set_yticks([WORN, NEW], ["worn", "new"])
    axes.spines[["top", "right"]].set_visible(False)
    legend = {
        "scheduled opportunity": scheduled,
        "replace": marks["replace"],
        "unscheduled opportunity": unscheduled,
        "wait": marks["wait"],
        f"less than t* = {threshold:.2f} to go, so wait": too_late,
        "failure": marks["failure"],
    }
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3, frameon=False)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # The axes must not shift between frames.

    def draw(now: float) -> list[Line2D]:
        past = [event for event in events if event.time <= now]
        times, _, conditions = zip(*past, strict=True)
        path.set_data([*times, now], [*conditions, conditions[-1]])
        for kind, line in (marks | {"unscheduled": unscheduled}).items():
            at = [event.time for event in past if event.kind == kind]
            line.set_data(at, np.full(len(at), 0.62 if line is unscheduled else WORN))
        return [path, unscheduled, *marks.values()]

    clock = np.linspace(0, end, PERIODS * FRAMES_PER_PERIOD + 1)
    # The whole path comes first, for viewers that show only one frame.
    return FuncAnimation(figure, draw, [*[end] * STILL_FRAMES, *clock])


if __name__ == "__main__":
    model = cbm_gym.load(SCENARIO)
    animation = animate(model, simulate_path(model, SEED))
    animation.save(RESULTS / "animation.gif", PillowWriter(FRAMES_PER_SECOND))
