"""How often `fit` notices two faults in how a log was kept. Every log here is simulated.

One log holds only the assets that failed, and the other dates each failure at the round that
found it. Each is compared with a sound log of the same plant.

python experiments/fit_notices.py [FIRST_SEED [PLANTS]]
"""

import itertools
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import cbm_gym
from saving import save

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from make_simulated_log import write_log

ONLY_FAILED = "only the assets that failed"
AT_ROUNDS = "when an inspection is due"
SCHEDULES = ("regular", "staggered", "irregular", "own irregular", "random", "own random")
POLICIES = ("none", "when worn", "by age")
SIZES = (10, 30, 100, 300)
NOTABLE_ERROR = 0.1

Row = tuple[int, float, str, int | str]


def rounds(schedule: str, spacing: float, end: float, rng: np.random.Generator) -> Iterator[Any]:
    """The times of each asset's inspections, asset after asset.

    Irregular gaps are uniform and random ones are exponential. All assets share the dates, unless
    the schedule is staggered or their own.
    """
    count = int(3 * end / spacing) + 20
    regular = np.arange(1, count)
    irregular = rng.uniform(0.5, 1.5, count).cumsum()
    random = rng.exponential(size=count).cumsum()
    draw = {
        "regular": lambda: regular,
        "staggered": lambda: regular - rng.random(),
        "irregular": lambda: irregular,
        "own irregular": lambda: rng.uniform(0.5, 1.5, count).cumsum(),
        "random": lambda: random,
        "own random": lambda: rng.exponential(size=count).cumsum(),
    }[schedule]
    while True:
        times = np.unique(np.ceil(spacing * draw()))
        yield times[times <= end].tolist()


def simulate(
    stays: Sequence[float],
    *,
    assets: int,
    spacing: float,
    end: float,
    seed: int,
    schedule: str = "regular",
    policy: str = "none",
    hidden: bool = False,
) -> list[Row]:
    """Rows in whole days. `stays` holds the mean time in each condition, worst first.

    A `hidden` failure waits for the next round, which records it as an inspection.
    """
    rng = np.random.default_rng(seed)
    rows: list[Row] = []

    def changes_from(birth: float) -> list[float]:
        return (birth + rng.exponential(stays[::-1]).cumsum()).tolist()

    for asset, times in enumerate(itertools.islice(rounds(schedule, spacing, end, rng), assets)):
        rows.append((asset, 0, "replacement", ""))
        birth = 0.0
        changes = changes_from(birth)
        for time in [*times, np.inf]:
            while not hidden and changes[-1] <= min(time, end):
                birth = changes[-1]
                rows.append((asset, float(np.ceil(birth)), "failure", ""))
                changes = changes_from(birth)
            if time > end:
                break
            condition = sum(change > time for change in changes)
            worn = policy == "when worn" and condition == 1
            old = policy == "by age" and time - birth > 0.7 * sum(stays)
            if not old or condition == 0:
                rows.append((asset, time, "inspection", condition))
            if worn or old or condition == 0:
                rows.append((asset, time, "replacement", ""))
                birth = time
                changes = changes_from(birth)
    return rows


def only_failed(rows: list[Row]) -> list[Row]:
    failed = {asset for asset, _, event, seen in rows if event == "failure" or seen == 0}
    return [row for row in rows if row[0] in failed]


def dated_at_rounds(rows: list[Row]) -> list[Row]:
    return [(*row[:2], "failure", "") if row[3] == 0 else row for row in rows]


def random_plant(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 1])
    stays = np.exp(rng.uniform(np.log(100), np.log(1000), rng.integers(2, 6)))
    return {
        "stays": stays,
        "assets": int(rng.choice(SIZES)),
        "spacing": round(stays[0] * rng.uniform(0.2, 1)),
        "end": round(stays.sum() * rng.uniform(0.7, 3)),
        "schedule": str(rng.choice(SCHEDULES)),
        "policy": str(rng.choice(POLICIES)),
        "seed": seed,
    }


def outcomes(plant: dict[str, Any], path: Path) -> Iterator[tuple[str, dict[str, bool]]]:
    """For each kind of log, what happened. A fault is `notable` if it moves a rate by a tenth."""
    conditions = list(range(len(plant["stays"]), 0, -1))
    exact = simulate(**plant)
    hidden = simulate(**plant, hidden=True)
    for sound_kind, sound, faulty_kind, faulty, until in (
        ("exact times", exact, "only failed", only_failed(exact), plant["end"]),
        ("found failed", hidden, "dated at rounds", dated_at_rounds(hidden), None),
    ):
        sound_rates = None
        for kind, rows in {sound_kind: sound, faulty_kind: faulty}.items():
            try:
                fit = cbm_gym.fit(write_log(path, rows), until=until, conditions=conditions)
            except cbm_gym.InputError:
                yield kind, {"refused": True}
                break
            sound_rates = sound_rates or fit.wear_rates
            error = abs(np.divide(fit.wear_rates, sound_rates) - 1).max()
            text = " ".join(fit.notices)
            outcome = {
                "fitted": True,
                "only_failed_notice": ONLY_FAILED in text,
                "rounds_notice": AT_ROUNDS in text,
            }
            if error > NOTABLE_ERROR:
                outcome |= {f"notable_{name}": value for name, value in outcome.items()}
            yield kind, outcome


def main(first_seed: int = 20_000, plants: int = 400) -> None:
    counts: Any = defaultdict(lambda: defaultdict(lambda: defaultdict(int)))
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first_seed, first_seed + plants):
            plant = random_plant(seed)
            groups = ["all", *(f"{key}: {plant[key]}" for key in ("assets", "schedule", "policy"))]
            for kind, outcome in outcomes(plant, Path(folder, "log.csv")):
                for group, name in itertools.product(groups, outcome):
                    counts[kind][group][name] += int(outcome[name])
    ordered = {kind: dict(sorted(groups.items())) for kind, groups in counts.items()}
    save("fit_notices", {"first_seed": first_seed, "plants": plants, "counts": ordered})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
