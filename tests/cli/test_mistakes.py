"""What every command does with a user's mistakes, and with a user's text."""

import shlex
import shutil
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.model import scenarios

RUNS = Path(__file__).parents[1] / "samples" / "runs"

MISTAKES = {
    "solve shrap": "Did you mean 'sharp'",
    "solve missing.toml": "missing.toml",
    "solve sharp --set period": "FIELD=VALUE",
    "solve sharp --set peroid=2": "Did you mean 'period'",
    "solve sharp --set period=-1": "period",
    "solve sharp --set period=two": "cannot read 'two'",
    "solve repair --set repair=3 --set repair.success=1": "keep one",
    "solve sharp --plot a.txt": ".png",
    "score sharp alwys": "Did you mean 'always'",
    "score sharp runs/missing": "no file or folder",
    "score sharp .": "not a run folder",
    "score sharp broken.json": "not valid JSON",
    "score sharp broken.zip": "not a saved Stable-Baselines3 model",
    "score sharp lspi": "is a learner",
    "score sharp mine:learner": "is a learner",
    "score sharp mine.py": "mine:policy",
    "score sharp mine:absent": "has no 'absent'",
    "score sharp absent:policy": "Cannot import absent",
    "score sharp mine:NeedsArguments": "needs arguments",
    "score sharp mine:Memory --decisions 0": "decisions",
    "score sharp mine:forgets_to_return": "not None",
    "score sharp mine:wants_info": "must take (observation)",
    "score sharp mine:IgnoresInfo": "must take (observation, info)",
    "score sharp mine:repairs": "the scenario has none",
    "score sharp mine:misnamed_learner": "name its parameter task",
    "train sharp --agent mine:forgets_to_return": "cbm-gym score",
    "train sharp --agent mine:overspends --steps 5": "more than its 5 decisions",
    "bench --agents mine:rule": "return it from such a function",
    "bench --agents mine:Memory --tracks unknown-rates": "return it from such a function",
    "score sharp plug-in": "cbm-gym regret",
    "score repair samples/memoryless": "2 conditions",
    "score repair samples/with-memory": "2 conditions",
    "score sharp samples/with-memory": "a sensor",
    "train sharp --agent lpsi": "Did you mean 'lspi'",
    "train sharp --agent mine:rule": "cbm-gym score",
    "train sharp --agent mine:Memory": "cbm-gym score",
    "train sharp --agent thompson": "cbm-gym regret",
    "train sharp --agent lspi --out mine.py": "already exists",
    "train sharp --agent lspi --out mine.py/run": "Cannot write",
    "regret noisy-sensor": "--set sensor=none",
    "regret sharp --shape 0": "shape",
    "regret sharp --draws 1": "draws",
    "regret sharp --decisions 0": "decisions",
    "regret sharp --agent plugin": "Did you mean 'plug-in'",
    "regret sharp --set unscheduled_rate=0 --draw-unscheduled-rate": "positive unscheduled_rate",
}


@pytest.mark.parametrize("command", MISTAKES)
def test_a_mistake_exits_2_with_one_message_and_leaves_nothing(cli, mine, command):
    shutil.copytree(RUNS, "samples")
    for name in ("broken.json", "broken.zip"):
        Path(name).write_text("{")
    outcome = cli(*shlex.split(command), "--json")
    assert (outcome.code, outcome.out) == (2, "")
    [message] = outcome.err.strip().splitlines()
    assert message.startswith("Error: ") and MISTAKES[command] in message
    assert not Path("runs").exists()


@pytest.mark.parametrize("option", ["--steps=0", "--seed=-1", "--step=5"])
def test_a_bad_option_is_named(cli, option):
    outcome = cli("train", "sharp", option)
    assert (outcome.code, outcome.out) == (2, "")
    assert option.split("=")[0] in outcome.err.splitlines()[-1]


@pytest.mark.filterwarnings("error")
def test_names_are_never_read_as_markup_mathematics_or_terminal_codes(cli):
    name = "[bold]$x^$ 泵\x1b[2J"
    scenarios.save(cbm_gym.load("sharp"), Path(f"{name}.toml"))
    shutil.copytree(RUNS / "memoryless", name)
    scored = cli("score", f"{name}.toml", name, "--plot", "a.png")
    played = cli("regret", f"{name}.toml", "--agent", name, "--draws", 2, "--decisions", 5)
    refused = cli("score", "sharp", f"{name}/absent")
    assert (scored.code, played.code, refused.code) == (0, 0, 2)
    for text in (scored.out, played.out, played.err, refused.err):
        assert "[bold]$x^$ 泵\\x1b[2J" in text and "\x1b[2J" not in text
