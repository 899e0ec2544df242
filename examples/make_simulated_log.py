"""Simulated maintenance logs with known rates.

As a script it writes simulated_pumps.csv: five years of 30 pumps, visited about every 60 days.
"""

import csv
import datetime as dt
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

HEADER = ("asset", "time", "event", "condition")


def simulate_log(
    wear_rates: Sequence[float],
    *,
    assets: int,
    visits: int,
    spacing: float,
    seed: int,
    jitter: float = 0.5,
    failures_hidden: bool = False,
    shape: float = 1.0,
    until: float = math.inf,
) -> Iterator[tuple[str, float, str, int | str]]:
    """Rows for assets that start new and are visited every (1 ± `jitter`) times `spacing`.

    One visit in twenty is a replacement with no inspection. A component found in condition 1 is
    replaced three times in ten. A hidden failure waits for the next visit to be found. With a
    `shape` other than 1 the times in each condition are Gamma, which breaks the model.
    The log ends at each asset's last visit, or at `until` if that comes first.
    """
    random = np.random.default_rng(seed)
    new = len(wear_rates)

    def stay(condition: int) -> float:
        return random.gamma(shape) / (shape * wear_rates[condition - 1]) if condition else math.inf

    for number in range(1, assets + 1):
        asset = f"pump-{number:02}"
        now = 0.0
        condition = new
        change = stay(new)
        yield asset, now, "replacement", ""
        for _ in range(visits):
            now += spacing * random.uniform(1 - jitter, 1 + jitter)
            while change <= min(now, until):
                condition -= 1
                if condition == 0 and not failures_hidden:
                    yield asset, change, "failure", ""
                    condition = new
                change += stay(condition)
            if now > until:
                break
            unseen = random.random() < 0.05
            if condition == 0 or not unseen:
                yield asset, now, "inspection", condition
            if unseen or condition == 0 or (condition == 1 and random.random() < 0.3):
                yield asset, now, "replacement", ""
                condition = new
                change = now + stay(new)


def write_log(path: Path, rows: Iterable[Sequence[Any]]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(HEADER)
        writer.writerows(rows)
    return path


def main() -> None:
    first_day = dt.date(2020, 1, 1)
    rows = simulate_log((1 / 120, 1 / 300), assets=30, visits=30, spacing=60, seed=0)
    write_log(
        Path(__file__).with_name("simulated_pumps.csv"),
        ((asset, first_day + dt.timedelta(round(day)), *rest) for asset, day, *rest in rows),
    )


if __name__ == "__main__":
    main()
