"""Policy iteration in continuous time: the optimum when the condition is observed.

It assumes no shape. Each condition takes its best action at each residual time, and the switches
fall where two action values cross. Unlike value iteration, it is no slower for slow wear.
"""

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.problems.component.policy import Plan, deterministic_plan, unchecked_plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.values import Values

_PLAIN_ROUNDS = 20
_MAX_ROUNDS = 100
# Action values this close, relative to their size, are a tie, which the lower action wins. With
# very slow wear one decision matters less than the first, so the bounds may need a finer one.
_TIES = (1e-11, 1e-13, 1e-15)
_BOUNDS_MEET = 1e-6


def iterate(chain: Chain) -> tuple[Plan, float, float]:
    """The optimal plan, a lower bound on any policy's cost, and the plan's own cost."""
    for tie in _TIES:
        plan, lower, cost = _iterate(chain, tie)
        if cost <= lower * (1 + _BOUNDS_MEET):
            return plan, lower, cost
    raise InputError(
        f"The optimum is only known to be from {lower:.6g} to {cost:.6g}: the search could not "
        "narrow that. Bring wear_rates nearer to the rate of opportunities, and the costs "
        "nearer to each other."
    )


def _iterate(chain: Chain, tie: float) -> tuple[Plan, float, float]:
    nothing = np.zeros(chain.n, int)
    improved = deterministic_plan([0, 1], [nothing], nothing, chain.model.actions)
    for done in range(_MAX_ROUNDS):
        plan = improved
        values = Values(chain, improved)
        scheduled = _relative(chain, values.at_period, 0)
        unscheduled = _relative(chain, values.at_knots, 1)
        scheduled_loss = _loss(scheduled, plan.scheduled) * chain.model.has_schedule
        unscheduled_loss = _loss(unscheduled, plan.unscheduled[:, None]) * bool(chain.arrivals)
        if _converged(scheduled_loss, scheduled, tie) and _converged(
            unscheduled_loss, unscheduled, tie
        ):
            break
        improved = _greedy(
            chain, values, _with_ties_broken(scheduled, tie), _with_ties_broken(unscheduled, tie)
        )
        if done >= _PLAIN_ROUNDS:
            improved = _extrapolated(chain, plan, improved)

    # No policy can gain more than the largest loss at each opportunity.
    worst = unscheduled_loss.max(-1)
    per_arrival = (np.maximum(worst[:, 1:], worst[:, :-1]) * np.diff(values.knots)).sum()
    gain = scheduled_loss.max() + chain.arrivals * per_arrival
    return plan, max(values.cost - float(gain), 0.0) / chain.period, values.cost / chain.period


def _extrapolated(chain: Chain, plan: Plan, improved: Plan) -> Plan:
    """A round moves a switch on by only a few opportunities, which is slow where a period holds
    thousands. So the move is doubled for as long as that pays.
    """
    if not np.array_equal(plan.unscheduled, improved.unscheduled):
        return improved
    move = improved.edges - plan.edges
    least = chain.cost(improved)
    while len(improved.edges) == len(move):
        move *= 2
        edges = np.maximum.accumulate((plan.edges + move).clip(0, 1))
        further = unchecked_plan(edges, plan.unscheduled, improved.scheduled)
        if (cost := chain.cost(further)) >= least:
            break
        improved = further
        least = cost
    return improved


def _relative(chain: Chain, values: np.ndarray, unscheduled: int) -> np.ndarray:
    return chain.action_values(values - values[..., -1:], unscheduled)


def _least(action_values: np.ndarray) -> np.ndarray:
    # Several times faster than a minimum along so short an axis.
    return np.minimum.reduce(list(np.moveaxis(action_values, -1, 0)))


def _loss(action_values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return np.einsum("...a,...a->...", action_values, probabilities) - _least(action_values)


def _converged(loss: np.ndarray, action_values: np.ndarray, tie: float) -> bool:
    return bool((loss <= 10 * tie * np.abs(_least(action_values))).all())


def _with_ties_broken(action_values: np.ndarray, tie: float) -> np.ndarray:
    return action_values + tie * np.arange(action_values.shape[-1]) * np.abs(action_values)


def _greedy(chain: Chain, values: Values, scheduled: np.ndarray, unscheduled: np.ndarray) -> Plan:
    """The plan that is greedy for these action values, with switches by linear interpolation.

    `scheduled` has the shape (n, actions), and `unscheduled` (intervals, knots, n, actions).
    """
    model = chain.model
    at_scheduled = scheduled.argmin(-1) * model.has_schedule
    knots = values.along_period(values.knots)
    choices = values.along_period(unscheduled)
    best = choices.argmin(-1) * bool(chain.arrivals)
    if not model.has_schedule:
        return deterministic_plan([0, 1], best[-1:], at_scheduled, model.actions)

    span, condition = np.nonzero(best[1:] != best[:-1])
    before = best[span, condition]
    after = best[span + 1, condition]
    left, right = (
        choices[k, condition, after] - choices[k, condition, before] for k in (span, span + 1)
    )
    crossings = knots[span] + (knots[span + 1] - knots[span]) * left / (left - right)
    order = np.argsort(crossings, kind="stable")
    actions = np.tile(best[0], (len(order) + 1, 1))
    for interval, switch in enumerate(order, 1):
        actions[interval:, condition[switch]] = after[switch]
    edges = [0, *np.clip(crossings[order], 0, 1), 1]
    return deterministic_plan(edges, actions, at_scheduled, model.actions)
