import json
import os
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

# Two test processes share the cores; threaded BLAS and torch would only fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_word_of_waits(monkeypatch):
    """What a test prints must not depend on a cold cache or a busy machine."""
    monkeypatch.setattr("cbm_gym.io.progress.FIRST_SECONDS", 1e6)
    monkeypatch.setattr("cbm_gym.engine.compiled._ANNOUNCER.said", True)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run `cbm-gym` with these arguments, in an empty folder."""
    from cbm_gym.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cbm-gym", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
