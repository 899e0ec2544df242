"""Which priors have a Bayes optimum that can be computed."""

from cbm_gym.model.prior import Prior
from cbm_gym.problems.unknown.solver.grid import coarse_grid, events_per_period

MAX_PERIODS = 200
MAX_EVENTS = 10_000
MAX_TABLE_SIZE = 100_000_000


def why_no_optimum(prior: Prior) -> str | None:
    model = prior.model
    periods = prior.periods
    if periods is None:
        return (
            "With rates that are drawn anew at each reset, there is no one optimum unless episodes "
            "have a horizon. Give periods to the prior, as the scenario unknown-sharp does. "
            "Without them, cbm-gym regret compares an agent with one that knows the rates."
        )
    if model.conditions > 2:
        return _refusal(f"needs two conditions, and wear_rates has {model.conditions}")
    if model.repair:
        return _refusal("is computed only with no repair: set repair to none")
    if prior.draw_unscheduled_rate:
        return _refusal("needs a known rate of opportunities: turn draw_unscheduled_rate off")
    if periods > MAX_PERIODS:
        return _refusal(f"is computed for up to {MAX_PERIODS} periods, and periods is {periods:,}")
    smaller = "use fewer periods, a shorter period or a larger shape"
    if (events := periods * events_per_period(prior)) > MAX_EVENTS:
        return _refusal(
            f"is computed for up to {MAX_EVENTS:,} opportunities and changes of condition in an "
            f"episode, and this prior allows for {events:,.0f}: {smaller}"
        )
    if (size := coarse_grid(prior).size) > MAX_TABLE_SIZE:
        return _refusal(
            f"needs a table of {size:,} entries, and the limit is {MAX_TABLE_SIZE:,}: {smaller}"
        )
    return None


def _refusal(reason: str) -> str:
    return (
        f"The Bayes optimum {reason}. The environment still runs. Without periods, cbm-gym regret "
        "compares an agent with one that knows the rates."
    )
