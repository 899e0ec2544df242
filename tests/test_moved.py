import pickle
from pathlib import Path

from pytest import approx

import cbm_gym


def test_what_the_second_release_pickled_still_opens_and_scores_the_same():
    kept = pickle.loads((Path(__file__).parent / "samples" / "second_release.pkl").read_bytes())
    for policy, result in (
        (kept["threshold"], kept["score"]),
        (kept["rule"], kept["system_score"]),
        (kept["system_score"].policy, kept["system_score"]),
        (kept["run"].policy, kept["run"].result),
    ):
        again = cbm_gym.score(policy, result.model)
        assert again.cost == approx(result.cost) and len(again.mistakes) == len(result.mistakes)
    assert kept["run"].curve[-1].cost == kept["run"].result.cost
    assert kept["simulation"].simple_cost is None and "gap=" in repr(kept["simulation"])
    assert kept["system"] == cbm_gym.load(kept["system"])
    assert kept["prior"] == cbm_gym.Prior(cbm_gym.load("sharp"))


def test_what_the_third_release_pickled_still_opens_and_scores_the_same():
    kept = pickle.loads((Path(__file__).parent / "samples" / "third_release.pkl").read_bytes())
    runs = kept["runs"]
    for policy, result in (
        (kept["score"].policy, kept["score"]),
        (kept["limit_rule"], kept["system_score"]),
        (kept["system_score"].policy, kept["system_score"]),
        *((runs[name].policy, runs[name].result) for name in ("savings", "lspi", "q-learning")),
    ):
        again = cbm_gym.score(policy, result.model)
        assert again.cost == approx(result.cost) and len(again.mistakes) == len(result.mistakes)
        assert "were taken with no wrappers" in str(result.method)
    assert "threshold" in runs["savings"].policy.describe()
    assert runs["prior-mean"].problem == cbm_gym.load("unknown-sharp")
    assert "gap=" in repr(kept["simulation"])
