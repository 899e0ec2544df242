"""Simulated logs with known rates, for the sample, the experiment and the tests."""

import csv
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
    failures_hidden: bool = False,
    shape: float = 1.0,
) -> Iterator[tuple[str, float, str, int | str]]:
    """Rows for assets that start new and are visited every 0.5 to 1.5 times `spacing`.

    One visit in twenty is a replacement with no inspection. A component found in condition 1 is
    replaced three times in ten. A hidden failure waits for the next visit to be found. With a
    `shape` other than 1 the times in each condition are Gamma, which breaks the model.
    """
    random = np.random.default_rng(seed)
    new = len(wear_rates)

    def stay(condition: int) -> float:
        return random.gamma(shape) / (shape * wear_rates[condition - 1]) if condition else math.inf

    for number in range(1, assets + 1):
        asset, now, condition, change = f"pump-{number:02}", 0.0, new, stay(new)
        yield asset, now, "replacement", ""
        for _ in range(visits):
            now += spacing * random.uniform(0.5, 1.5)
            while change <= now:
                condition -= 1
                if condition == 0 and not failures_hidden:
                    yield asset, change, "failure", ""
                    condition = new
                change += stay(condition)
            unseen = random.random() < 0.05
            if condition == 0 or not unseen:
                yield asset, now, "inspection", condition
            if unseen or condition == 0 or (condition == 1 and random.random() < 0.3):
                yield asset, now, "replacement", ""
                condition, change = new, now + stay(new)


def write_log(path: Path, rows: Iterable[Sequence[Any]]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(HEADER)
        writer.writerows(rows)
    return path
