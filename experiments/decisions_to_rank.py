"""How many simulated decisions does it take to rank two policies, by realised cost and by regret?

Both policies meet the same opportunities and the same wear, which favours the realised cost.
"""

import numpy as np
from matplotlib.ticker import PercentFormatter

import cbm_gym
from saving import new_figure, save

SCENARIO = "paper"
TRIALS = 200
DECISIONS = [round(10 ** (k / 2)) for k in range(4, 16)]
# The better threshold, then the worse. The optimum is at 1.6.
PAIRS = ((1.9, 0.0), (1.9, 1.0), (1.7, 1.9))


def fraction_correct(pair: tuple[float, float], decisions: int) -> dict[str, float]:
    better, worse = (
        [cbm_gym.simulate(policy, SCENARIO, decisions=decisions, seed=s) for s in range(TRIALS)]
        for policy in (cbm_gym.ThresholdPolicy(SCENARIO, threshold) for threshold in pair)
    )
    fractions = {}
    for measure in ("cost", "regret"):
        leads = [
            getattr(w, measure) - getattr(b, measure) for b, w in zip(better, worse, strict=True)
        ]
        fractions[measure] = float(np.mean(np.sign(leads) + 1) / 2)  # A tie counts as a coin toss.
    return fractions


if __name__ == "__main__":
    figure = new_figure(11, 3.2)
    results = []
    for axes, pair in zip(figure.subplots(1, len(PAIRS), sharey=True), PAIRS, strict=True):
        gaps = [cbm_gym.score(cbm_gym.ThresholdPolicy(SCENARIO, t), SCENARIO).gap for t in pair]
        fractions = [fraction_correct(pair, decisions) for decisions in DECISIONS]
        needed = {}
        for measure, label in (("cost", "by realised cost"), ("regret", "by regret")):
            correct = [fraction[measure] for fraction in fractions]
            axes.semilogx(DECISIONS, correct, ".-", label=label)
            enough = (n for k, n in enumerate(DECISIONS) if min(correct[k:]) >= 0.95)
            needed[measure] = next(enough, None)
        axes.axhline(0.95, color="black", ls=":", lw=1)
        axes.set(title=f"gaps of {gaps[0]:.3%} and {gaps[1]:.3%}", xlabel="decisions for each")
        results.append({"thresholds": pair, "gaps": gaps, "needed": needed, "fractions": fractions})
    figure.axes[0].set_ylabel("ranked rightly")
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.axes[0].legend()
    save("decisions_to_rank", {"decisions": DECISIONS, "pairs": results}, figure)
