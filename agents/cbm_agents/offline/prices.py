"""The price of each action, from a log that gives only the whole cost of each step.

A choice's cheapest step cost only its price. The `savings` learner's form of price is fitted to
those steps: a price for each part, a set-up, and overtime beyond a crew.
"""

import numpy as np

from cbm_agents.savings import Prices

# The fit rounds the overtime, so a price may be off by this fraction.
TOLERANCE = 1e-3


def read_prices(
    replaced: np.ndarray, cheapest: np.ndarray
) -> tuple[Prices, np.ndarray, np.ndarray]:
    """The fit; and by kind of opportunity and choice, the price and whether the log determines it.

    Args:
        replaced: How many of each part each choice replaces.
        cheapest: The least cost of a step, by whether it shows a failure or downtime, then kind
            and choice. It is infinite where there was no such step.
    """
    cheapest = cheapest.reshape(2, -1).copy()
    unscheduled = np.repeat([False, True], len(replaced))
    replaced = np.tile(replaced, (2, 1))
    while True:
        seen = failed, rows = np.nonzero(np.isfinite(cheapest))
        prices = Prices(replaced.shape[1])
        prices.update(unscheduled[rows], replaced[rows], failed > 0, cheapest[seen])
        table = prices(unscheduled, replaced)
        paid = np.isfinite(cheapest[0])
        excess = np.where(paid, cheapest[0] * (1 - TOLERANCE) - table, 0)
        if excess.max() <= 0:
            known = determined(prices, unscheduled, replaced, paid)
            return prices, table.reshape(2, -1), known.reshape(2, -1)
        # That step had a failure which the conditions do not show.
        cheapest[0, excess.argmax()] = np.inf


def determined(
    prices: Prices, unscheduled: np.ndarray, replaced: np.ndarray, paid: np.ndarray
) -> np.ndarray:
    """Whether each row's terms of the price are a combination of those of the rows `paid`.

    Until overtime is seen, it may start anywhere beyond the most that were replaced together.
    """
    total = replaced.sum(1, keepdims=True)
    crew = prices.crew if prices.overtime else total[paid].max(initial=1)
    own = np.hstack([replaced, total > 0])
    kinds = unscheduled[:, None]
    terms = np.hstack([own * ~kinds, own * kinds, np.maximum(total - crew, 0)])
    explained = terms @ np.linalg.pinv(terms[paid], 1e-9) @ terms[paid]
    return np.isclose(explained, terms, atol=1e-6).all(1)
