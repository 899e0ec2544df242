import sys
import textwrap

import pytest


@pytest.fixture
def write_agent(tmp_path, monkeypatch):
    """Write a module of the user's, in the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = []

    def write(name, source):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
        sys.modules.pop(name, None)
        names.append(name)

    yield write
    for name in names:
        sys.modules.pop(name, None)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("cbm_gym.reports.leaderboard.page.page", lambda *arguments: "")
