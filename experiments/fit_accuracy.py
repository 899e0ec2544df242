"""Can `fit` be trusted? Every log here is simulated.

python experiments/fit_accuracy.py
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import cbm_gym
from saving import save

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from make_simulated_log import simulate_log, write_log

LOGS = 1000
TWO = (1 / 120, 1 / 300)
FIVE = (1 / 80, 1 / 100, 1 / 125, 1 / 140, 1 / 170)
LONG = {"wear_rates": TWO, "assets": 30, "visits": 30, "spacing": 60}
# Half-yearly inspections, in a log that ends just before the third.
SHORT = LONG | {"assets": 100, "spacing": 182, "jitter": 0, "until": 540}
# How each log is simulated, and the options that it is fitted with.
DESIGNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "two conditions": (LONG, {}),
    "two conditions, small": (LONG | {"assets": 5}, {}),
    "two conditions, failures found later": (LONG | {"failures_hidden": True}, {}),
    "five conditions": (LONG | {"wear_rates": FIVE}, {}),
    "18 months, with until": (SHORT, {"until": 540}),
    "18 months, small, with until": (SHORT | {"assets": 20}, {"until": 540}),
    "18 months, without until": (SHORT, {}),
    "wear depends on age": (LONG | {"shape": 3}, {}),
}


def coverage(folder: Path, design: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    fits = []
    for seed in range(LOGS):
        rows = simulate_log(**design, seed=seed)
        try:
            fits.append(cbm_gym.fit(write_log(folder / "log.csv", rows), **options))
        except cbm_gym.InputError:
            continue
    low, high = np.array([fit.wear_rate_intervals for fit in fits]).transpose(2, 0, 1)
    truth = np.array(design["wear_rates"])
    return {
        "refused": LOGS - len(fits),
        "mean_intervals": np.mean([fit.intervals for fit in fits]),
        "coverage": ((low <= truth) & (truth <= high)).mean(axis=0),
        "poor_fit": np.mean([fit.poor_fit for fit in fits]),
        "any_notice": np.mean([bool(fit.notices) for fit in fits]),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        designs = {label: coverage(Path(folder), *design) for label, design in DESIGNS.items()}
    save("fit_accuracy", {"logs_per_design": LOGS, "designs": designs})


if __name__ == "__main__":
    main()
