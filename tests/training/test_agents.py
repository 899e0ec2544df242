import sys
from importlib.metadata import EntryPoint

import pytest

from cbm_gym import InputError
from cbm_gym.training import agents


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(
        "import functools\n"
        "def learn(task, rate=1): ...\n"
        "def policy(observation): ...\n"
        "slower = functools.partial(learn, rate=0.5)\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield tmp_path
    sys.modules.pop("own", None)


def test_installed_names_ignore_letter_case():
    from cbm_agents import lspi

    assert agents.find_agent("LSPI") is lspi.agent


@pytest.mark.parametrize("name", ["own:learn", "own.py:learn", "own:slower.func"])
def test_a_module_in_the_working_folder_is_found(folder, name):
    assert agents.find_agent(name).__name__ == "learn"


def test_another_package_plugs_in_by_entry_point(folder, monkeypatch):
    metadata = folder / "own-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: own\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[cbm_gym.agents]\nplugged = own:learn\n")
    monkeypatch.syspath_prepend(folder)
    assert agents.find_agent("plugged").__name__ == "learn"


def test_a_broken_entry_point_is_named(monkeypatch):
    point = EntryPoint("broken", "absent_module:agent", "cbm_gym.agents")
    monkeypatch.setattr(agents, "installed_agents", lambda: {"broken": point})
    with pytest.raises(InputError, match=r"broken cannot be imported.*absent_module"):
        agents.find_agent("broken")


def test_learners_are_told_from_finished_policies(folder):
    names = "lspi", "own:learn", "own:slower", "always", "plug-in", "own:policy", "runs/a"
    assert list(filter(agents.is_learner, names)) == ["lspi", "own:learn", "own:slower"]


@pytest.mark.parametrize("name", ["own:", ":learn", "sub/own.py:learn"])
def test_a_malformed_name_is_shown_the_form(name):
    with pytest.raises(InputError, match="as module:name"):
        agents.find_agent(name)
