"""When is it worth exploring? Plug-in's gap against the horizon and the width of the prior.

It also measures how much of that gap an agent can close without putting any value on information.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter
from scipy.special import gammaincinv, ndtr

import cbm_gym
from saving import new_figure, save

SCENARIOS = ("unknown-sharp", "unknown-rare-failures", "unknown-equal-costs")
FAILURE_SHAPES = (0.25, 0.5, 1, 2, 8)
HORIZONS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)  # As multiples of the scenario's own.


def known_saving(
    model: cbm_gym.Model, worn_rate: np.ndarray, new_rate: np.ndarray, residual: np.ndarray
) -> np.ndarray:
    """F₁ - F₂ under the optimal policy for known rates, if c_so ≤ c_uso.

    It relaxes towards `passive` until unscheduled replacement pays, and then towards `limit`.
    """
    total = worn_rate + new_rate
    arrivals = model.unscheduled_rate
    price = model.cost_unscheduled
    passive = model.cost_failure * worn_rate / total
    limit = np.minimum(passive, (total * passive + arrivals * price) / (total + arrivals))
    start = np.minimum(limit, model.cost_scheduled)
    with np.errstate(divide="ignore", invalid="ignore"):
        threshold = np.log((passive - start) / (passive - price)) / total
    waiting = np.where(passive > price, np.minimum(threshold, residual), residual)
    reached = passive + (start - passive) * np.exp(-total * waiting)
    return limit + (reached - limit) * np.exp(-(total + arrivals) * (residual - waiting))


class QMDP:
    """Acts on the posterior mean of the action values for known rates.

    It allows for the uncertainty in the rates. But it assumes that they are revealed after this
    decision whatever it does, so it never acts in order to learn.
    """

    batched = True

    def __init__(self, prior: cbm_gym.Prior, nodes: int = 12):
        self.prior = prior
        self.scores, weights = np.polynomial.hermite_e.hermegauss(nodes)
        self.weights = weights / weights.sum()

    def reset(self) -> None:
        pass

    def act(self, observations: np.ndarray, info: object) -> np.ndarray:
        model = self.prior.model
        worn = observations[:, 0] == 1
        shapes, means = (part[:, 1:].T for part in self.prior.posterior(observations[worn]))
        distinct, index = np.unique(shapes.ravel(), return_inverse=True)
        fractions = gammaincinv(distinct[:, None], ndtr(self.scores)) / distinct[:, None]
        worn_rates, new_rates = means[..., None] * fractions[index.reshape(shapes.shape)]

        unscheduled = observations[worn, 1] == 1
        residual = np.where(unscheduled, observations[worn, 2], 1.0) * model.period
        rates = worn_rates[:, :, None], new_rates[:, None]
        savings = known_saving(model, *rates, residual[:, None, None]) @ self.weights @ self.weights
        actions = np.zeros(len(observations), int)
        actions[worn] = savings > np.where(
            unscheduled, model.cost_unscheduled, model.cost_scheduled
        )
        return actions


def measure(prior: cbm_gym.Prior) -> dict[str, Any]:
    assert prior.periods
    _, wear_shape = np.broadcast_to(prior.shape, 2).tolist()
    periods = [int(np.ceil(multiple * prior.periods)) for multiple in HORIZONS]
    gaps = {}
    for shape in FAILURE_SHAPES:
        varied = (cbm_gym.load(prior, shape=(shape, wear_shape), periods=n) for n in periods)
        gaps[str(shape)] = [cbm_gym.solve(each).headroom for each in varied]
    qmdp = cbm_gym.simulate(QMDP(prior), prior, seed=100)
    return {
        "periods": periods,
        "plug_in_gaps_by_shape": gaps,
        "qmdp": {"skill": qmdp.skill, "skill_interval": qmdp.skill_interval},
    }


def draw(results: dict[str, Any]) -> Figure:
    figure = new_figure(11, 3.6)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(FAILURE_SHAPES)))
    for axes, name in zip(figure.subplots(1, 3, sharey=True), SCENARIOS, strict=True):
        periods = results[name]["periods"]
        gaps = results[name]["plug_in_gaps_by_shape"]
        for (shape, row), colour in zip(gaps.items(), colours, strict=True):
            axes.plot(periods, row, ".-", color=colour, label=shape)
        prior = cbm_gym.load(name)
        own_gap = gaps[str(prior.shape[0])][periods.index(prior.periods)]
        axes.plot(prior.periods, own_gap, "*", color="#D55E00", ms=13)
        axes.set(title=f"around {name} (★)", xscale="log", xlabel="horizon, in periods")
        axes.set_xticks(periods, map(str, periods))
        axes.xaxis.set_minor_locator(NullLocator())
    first = figure.axes[0]
    first.set(ylabel="plug-in's cost above the Bayes optimum", ylim=0)
    first.yaxis.set_major_formatter(PercentFormatter(1, 0))
    title = "shape of the\nfailure rate's prior"
    figure.legend(*first.get_legend_handles_labels(), loc="outside right center", title=title)
    return figure


if __name__ == "__main__":
    results = {name: measure(cbm_gym.load(name)) for name in SCENARIOS}
    save("worth_exploring", results, draw(results))
