"""How much of a gap on the `unknown-rates` track can no agent avoid?

The track compares with an agent that knows the rates, over 1,000 decisions. The number of periods
that those last depends on neither the agent nor the wear rates, and varies by about 3%, so the
Bayes optimum for their mean gives the least expected gap.
"""

import cbm_gym
from saving import save

SCENARIO = "sharp"
SHAPE = 2
DECISIONS = 1000

if __name__ == "__main__":
    model = cbm_gym.load(SCENARIO)
    periods = round(DECISIONS / (1 + model.unscheduled_rate * model.period))
    best = cbm_gym.solve(cbm_gym.Prior(model, SHAPE, periods=periods))
    floor, low, high, plug_in = (
        cost / best.informed_cost - 1 for cost in (best.cost, *best.bounds, best.simple_cost)
    )
    print(f"Over {periods} periods, the gap to an agent that knows the rates is")
    print(f"{floor:.2%} ({low:.2%} to {high:.2%}) at the Bayes optimum, {plug_in:.2%} for plug-in.")
    result = {"periods": periods, "floor": floor, "floor_bounds": [low, high], "plug_in": plug_in}
    save("unavoidable_gap", result)
