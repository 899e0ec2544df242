"""The results of the published runs, which every install carries.

experiments/publish_leaderboard.py writes them: of each `run.json`, as much as a report shows.
"""

import functools
import gzip
import json
from pathlib import Path

from cbm_gym.benchmark.jobs import Job
from cbm_gym.benchmark.store import Record

PUBLISHED = Path(__file__).with_name("published.json.gz")


@functools.cache
def published_records(track: str | None = None) -> list[Record]:
    """By default, those of every track."""
    runs = json.loads(gzip.decompress(PUBLISHED.read_bytes()))["runs"]
    runs = [run for run in runs if track in (None, run["job"]["track"])]
    return [Record(Job.from_document(run.pop("job")), None, run) for run in runs]
