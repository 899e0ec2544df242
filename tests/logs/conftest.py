import csv
from pathlib import Path

import pytest

import cbm_gym

PUMPS = Path(__file__).with_name("pumps.csv")


@pytest.fixture(scope="session")
def clean():
    return cbm_gym.fit(PUMPS)


@pytest.fixture
def pumps():
    """The rows of the known log, header first."""
    return list(csv.reader(PUMPS.read_text().splitlines()))


@pytest.fixture
def fit_rows(tmp_path):
    """Save rows as a text file, and fit it."""

    def run(rows, separator=",", saved_as="utf-8", **options):
        path = tmp_path / "log.csv"
        with path.open("w", encoding=saved_as, newline="") as file:
            csv.writer(file, delimiter=separator).writerows(rows)
        return cbm_gym.fit(path, **options)

    return run
