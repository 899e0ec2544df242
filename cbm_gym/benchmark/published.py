"""The figures of the published runs, which every install carries."""

import functools
import gzip
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cbm_gym.benchmark.jobs import Job
from cbm_gym.benchmark.store import Record
from cbm_gym.io import files

FIGURES = Path(__file__).with_name("published.json.gz")
_OF_RESULT = ("cost", "optimal_cost", "gap", "skill", "gap_interval", "times", "total_regrets")


@functools.cache
def published_records() -> list[Record]:
    runs = json.loads(gzip.decompress(FIGURES.read_bytes()))["runs"]
    return [Record(Job.from_document(run.pop("job")), None, run) for run in runs]


def figures_of(record: Record) -> dict[str, Any]:
    """As much of a run as a report shows."""
    run = record.run
    return {name: run[name] for name in ("decisions", "learning_gap", "seconds")} | {
        "result": {name: value for name, value in run["result"].items() if name in _OF_RESULT},
        "curve": [
            {"decisions": point["decisions"], "gap": float(f"{point['gap']:.3g}")}
            for point in run["curve"]
        ],
    }


def write_published(records: Iterable[Record]) -> None:
    runs = [figures_of(record) | {"job": record.job} for record in records]
    text = files.to_json({"runs": runs}, indent=None)
    files.write(FIGURES, gzip.compress(text.encode(), mtime=0), replace=True)
    published_records.cache_clear()
