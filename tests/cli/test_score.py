import shutil
from pathlib import Path

import pytest

import cbm_gym

RUNS = Path(__file__).parents[1] / "samples" / "runs"
ALWAYS = pytest.approx(2112.7395, abs=1e-4)


def test_a_baseline_is_shown_beside_the_rules_with_its_mistakes(cli):
    out = cli("score", "sharp", "always").out
    assert "this policy (always) 2,112.74 15.72% -0.098" in " ".join(out.split())
    assert "from 0 to 0.41487: replace, where the best is to do nothing" in out


def test_json_keys_are_the_scores_attributes(cli):
    document = cli("score", "sharp", "always", "--json").json
    result = cbm_gym.score(cbm_gym.load_policy("always", "sharp"), "sharp")
    assert document["cost"] == ALWAYS
    for name in ("gap", "skill", "regret", "optimal_cost", "cost_by_kind"):
        assert document[name] == getattr(result, name)


def test_skill_is_null_without_headroom(cli):
    assert cli("score", "equal-costs", "always", "--json").json["skill"] is None


@pytest.mark.parametrize("inside", ["", "policy.json", "run.json"])
def test_a_run_folder_or_a_file_in_it(cli, inside):
    document = cli("score", "sharp", RUNS / "memoryless" / inside, "--json").json
    assert 0.9 < document["skill"] < 1


def test_a_users_function_may_print_without_spoiling_the_json(cli, mine):
    outcome = cli("score", "sharp", "mine:rule", "--json")
    assert outcome.json["cost"] == ALWAYS and "chatter" in outcome.err


def test_an_agent_with_memory_is_simulated(cli, mine):
    arguments = "score", "sharp", "mine:Memory", "--decisions", 5000
    low, high = cli(*arguments, "--json").json["gap_interval"]
    assert 0.1 < low < 0.1572 < high < 0.25
    assert "simulated, for 5,000 decisions" in cli(*arguments, "--plot", "a.png").out
    assert Path("a.png").exists()


@pytest.mark.parametrize("name", ["PPO", "DQN"])
def test_an_sb3_zip_scores_as_the_model_does(cli, name):
    import stable_baselines3

    learner = getattr(stable_baselines3, name)("MlpPolicy", cbm_gym.sb3.make_vec_env(), seed=0)
    learner.save("model")
    expected = [cbm_gym.score(learner, "paper", deterministic=d).cost for d in (True, False)]
    assert cli("score", "paper", "model.zip", "--json").json["cost"] == expected[0]
    assert cli("score", "paper", "model", "--stochastic", "--json").json["cost"] == expected[1]


def test_a_folder_named_like_a_baseline_needs_a_path(cli):
    shutil.copytree(RUNS / "memoryless", "always")
    assert cli("score", "sharp", "always", "--json").json["cost"] == ALWAYS
    assert cli("score", "sharp", "./always", "--json").json["skill"] > 0.9


def test_a_folder_named_like_a_learner_opens_without_the_extra(cli, without_train_extra):
    shutil.copytree(RUNS / "memoryless", "ppo")
    assert cli("score", "sharp", "ppo", "--json").json["skill"] > 0.9
