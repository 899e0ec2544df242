import pytest

import cbm_gym


def cost(name, scenario):
    return cbm_gym.score(cbm_gym.load_policy(name, scenario), scenario).cost


@pytest.mark.parametrize(
    ("name", "scenario", "known"),
    [
        ("optimal", "paper", 3747.6758),
        ("optimal", "sharp", 1825.6857),
        ("optimal", "five-conditions", 246.6414),
        ("optimal", "repair", 578.2803),
        ("scheduled-only", "paper", 3807.8959),
        ("scheduled-only", "sharp", 2087.0075),
        ("always", "paper", 3932.5262),
        ("always", "sharp", 2112.7395),
        ("corrective", "sharp", 4285.7143),
        ("corrective", "repair", 20000 / (1 / 1 + 1 / 0.8 + 1 / 0.6 + 1 / 0.5)),
        ("random", "paper", 12869.7961),
        ("random", "sharp", 21258.4633),
    ],
)
def test_known_costs(name, scenario, known):
    assert cost(name, scenario) == pytest.approx(known, abs=1e-4)


def test_random_repairs_too():
    assert cbm_gym.load_policy("random", "repair")([1, 0, 0]) == pytest.approx([1 / 3] * 3)


def test_with_a_sensor_the_belief_beats_the_last_reading_which_beats_the_simple_rules():
    belief = cbm_gym.load_policy("belief", "noisy-sensor")
    low, high = cbm_gym.simulate(belief, "noisy-sensor", decisions=300_000).gap_interval
    assert low < 0 < high
    assert 2178.5 * (1 + high) < cost("last-reading", "noisy-sensor") < 2474.17
