import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

from cbm_gym import InputError, load, load_policy, score, simulate, solve, train
from cbm_gym.core.evaluator import NoExactScore
from system_reference import random_system_with_downtime

SYSTEM = random_system_with_downtime(5)


class Hesitant:
    def probabilities(self, observations):
        return expit(3 - 3 * observations[:, :-2] + 2 * observations[:, -1:])


@pytest.fixture(scope="module")
def scored():
    return score(Hesitant(), SYSTEM)


def test_play_costs_what_the_score_says(scored):
    played = simulate(Hesitant(), SYSTEM, decisions=400_000, seed=0)
    assert played.cost == approx(scored.cost, 0.01)


def test_the_table_is_the_policy(scored):
    assert score(scored.policy, SYSTEM).cost == scored.cost
    assert score(pickle.loads(pickle.dumps(scored)).policy, SYSTEM).cost == scored.cost
    observation = np.array([*[1] * SYSTEM.components, 1, 0.4])
    expected = Hesitant().probabilities(observation[None])[0]
    assert scored.policy(observation) == approx(expected, abs=1e-6)
    np.random.seed(0)
    drawn, _ = scored.policy.predict(np.tile(observation, (10_000, 1)))
    assert drawn.mean(0) == approx(expected, abs=0.02)


def test_the_mistakes_add_up_to_the_regret():
    system = load("six-parts", parts=load("six-parts").parts[:2])
    best = solve(system).policy

    class WastefulWhenAllAreNew:
        def probabilities(self, observations):
            all_new = (observations[:, :-2] == 3).all(1, keepdims=True)
            return np.where(all_new, [0.1, 0], best(observations))

    result = score(WastefulWhenAllAreNew(), system)
    assert {(m.conditions, m.action, m.sampled) for m in result.mistakes} == {
        ((3, 3), (1, 0), True)
    }
    assert sum(mistake.cost for mistake in result.mistakes) == approx(result.regret, 1e-3)


def test_a_stored_file_opens():
    farm = load("wind-farm", turbine={"count": 2})
    stored = load_policy(Path(__file__).parents[2] / "samples" / "stochastic_policy.json", farm)
    assert score(stored, farm).cost == approx(score(Hesitant(), farm).cost, 1e-6)


def test_a_run_folder_keeps_it(scored, tmp_path):
    train(lambda task: Hesitant(), SYSTEM, steps=10).save(tmp_path / "run")
    assert score(load_policy(tmp_path / "run", SYSTEM), SYSTEM).cost == scored.cost
    assert (tmp_path / "run" / "policy.json").exists()
    assert scored.plot().axes


@pytest.mark.parametrize("damage", [lambda s: s[:-8], lambda s: s[8:], lambda s: "", lambda s: 3])
def test_a_damaged_file_is_refused(scored, tmp_path, damage):
    document = scored.policy._document() | {"format": 1}
    document["stochastic"] = damage(document["stochastic"])
    (tmp_path / "policy.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="Restore the file"):
        load_policy(tmp_path / "policy.json", SYSTEM)


def test_a_system_past_the_limit_is_refused():
    with pytest.raises(NoExactScore, match=r"at most 125,000 choices.*simulate"):
        score(Hesitant(), "large-wind-farm")
