"""The verbs on a system: any kind of agent is scored as it really plays, or is refused."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import cbm_gym
from cbm_gym import InputError, Part, System, sb3, score, simple_rule, simulate, solve, wrappers
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.mistakes import costliest
from cbm_gym.problems.system.solver.optimum import optimum_of
from cbm_gym.problems.system.solver.process import process_of
from cbm_gym.scoring.adapters.session import sample_states
from plays import record
from system_reference import random_policy, random_system

COSTS = {"cost_failure": 15000, "cost_scheduled": 500, "cost_unscheduled": 1500}
TRIO = System(
    parts=[
        Part(name="pump", count=2, wear_rates=(1, 0.6), **COSTS),
        Part(wear_rates=(2, 1), **COSTS),
    ],
    period=1,
    unscheduled_rate=4,
    setup_unscheduled=3000,
    crew=1,
    overtime=400,
)
ALWAYS = simple_rule(TRIO, 1, 1)


class Batched:
    def __init__(self, predict):
        self.predict = predict


def test_the_optimal_policy_queried_as_any_other_has_no_gap_and_no_mistake():
    best = solve(TRIO)
    result = score(Batched(best.policy), TRIO)
    assert abs(result.gap) < 1e-7 and result.mistakes == () and "mistakes" not in repr(result)
    assert np.array_equal(result.policy.keys, best.policy.keys)
    rule = simple_rule(TRIO, **best.simple_limits)
    assert score(rule, TRIO).skill == pytest.approx(0, abs=1e-6)


def test_which_of_two_like_components_is_replaced_makes_no_difference():
    def last_worn(observation):
        return [0, observation[1] == 1, 0] if observation[1] == 1 else [observation[0] == 1, 0, 0]

    first_worn = Batched(lambda seen: (seen[:, :3] == 1) * [1, 0, 0])
    assert score(last_worn, TRIO).cost == score(first_worn, TRIO).cost


def test_the_mistakes_add_up_to_the_regret_and_the_costliest_come_first():
    system = random_system(0)
    result = score(Batched(random_policy(system, 0)), system)
    every = costliest(LongRun(process_of(system), result.policy), optimum_of(system), 500)
    assert sum(mistake.cost for mistake in every) == pytest.approx(result.regret, rel=1e-3)
    assert list(result.mistakes) == sorted(every, key=lambda mistake: -mistake.cost)[:5]
    for mistake in result.mistakes:
        fraction = (mistake.start + mistake.end) / 2 / system.period
        seen = [*mistake.conditions, mistake.unscheduled, fraction]
        assert tuple(result.policy(seen)) == mistake.action != mistake.optimal_action
        assert tuple(solve(system).policy(seen)) == mistake.optimal_action


def test_intervals_too_narrow_for_the_first_grid_are_found_on_a_finer_one():
    def flickers(seen):
        inside = np.abs(seen[:, -1:] * 1024 % 1 - 0.5) < 0.2
        return ALWAYS(seen) | inside

    result = score(Batched(flickers), TRIO)
    played = record(gym.make_vec("CBMSystem-v0", 200, scenario=TRIO), flickers, 1000)
    assert result.cost == pytest.approx(played["cost"].sum() / played["duration"].sum(), rel=0.02)
    assert result.cost > 2 * score(ALWAYS, TRIO).cost and result.method.resolution < 1 / 1024


def test_actions_that_depend_on_the_batch_are_taken_one_at_a_time():
    system = cbm_gym.load(TRIO, period="inf")
    only_in_company = Batched(lambda seen: ALWAYS(seen) * (len(seen) > 1))
    assert score(only_in_company, system).cost == score(simple_rule(TRIO), system).cost


def counting():
    calls = itertools.count()
    return Batched(lambda seen: ALWAYS(seen) * (next(calls) < 30))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Batched(lambda seen: np.random.randint(2, size=(len(seen), 3))), "not a function"),
        (counting(), "not a function"),
        (lambda observation: 1, "must return 3 numbers .* It gave 1"),
        (lambda observation: [0, 2, 0], r"It gave \[0, 2, 0\]"),
        (lambda observation: None, "It gave None"),
    ],
)
def test_what_has_no_exact_score_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        score(policy, TRIO)


class Reversed(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


def test_a_policy_is_scored_through_its_wrappers():
    system = cbm_gym.load(TRIO, period="inf")
    env = gym.make("CBMSystem-v0", scenario=system)
    expected = score(ALWAYS, system).cost
    inputs = wrappers.ConditionObservation(env)
    assert inputs.observation([1, 2, 2, 1, 0.25]).tolist() == [1, 0, 0, 1, 0, 1, 1, -1]
    assert score(lambda shown: shown[:6:2], inputs).cost == expected
    assert score(ALWAYS, inputs).cost == expected  # Ours read the plain observation.
    assert score(lambda seen: 1 - ALWAYS(seen), Reversed(env)).cost == expected
    bits = np.array([1, 2, 4])
    numbered = gym.wrappers.TransformAction(env, lambda a: a // bits % 2, gym.spaces.Discrete(8))
    assert score(lambda seen: ALWAYS(seen) @ bits, numbered).cost == expected

    # Half the time it replaces everything, which is not each with a probability of a half.
    together, apart = (
        simulate(policy, where, decisions=1500)
        for policy, where in (
            (lambda seen: [0.5, 0, 0, 0, 0, 0, 0, 0.5], numbered),
            (lambda seen: [0.5] * 3, Reversed(env)),
        )
    )
    assert together.regret_interval[1] < apart.regret_interval[0]
    coins = simulate(cbm_gym.load_policy("random", system), system, decisions=50_000)
    assert apart.regret_interval[0] < coins.regret < apart.regret_interval[1]


def test_simulated_regret_is_the_exact_one_with_far_less_noise():
    class Online:
        batched = True

        def reset(self):
            pass

        def act(self, observations, info):
            return rule(observations)

    rule = simple_rule(TRIO, 1, 0)
    exact = score(rule, TRIO)
    played = simulate(Online(), TRIO, decisions=200_000)
    assert played.regret_interval[0] < exact.regret < played.regret_interval[1]
    assert played.cost_interval[0] < exact.cost < played.cost_interval[1]
    assert np.ptp(played.regret_interval) < np.ptp(played.cost_interval) / 3
    assert simulate(solve(TRIO).policy, TRIO, decisions=10_000).regret == 0


def test_the_reward_and_regret_wrappers_measure_against_the_exact_costs():
    envs = gym.make_vec("CBMSystem-v0", 256, scenario=TRIO, max_episode_steps=150)
    recorded = wrappers.vector.RecordRegret(wrappers.vector.SimpleRuleReward(envs))
    played = record(recorded, ALWAYS, 400)
    assert recorded.decisions == 256 * 398
    assert recorded.regret == pytest.approx(score(ALWAYS, TRIO).regret, rel=0.03)
    centred = solve(TRIO).simple_cost * played["duration"] - played["cost"]
    assert played["reward"] == pytest.approx(centred / 15000)


def test_an_sb3_model_is_scored_as_it_predicts_live_and_reloaded(tmp_path):
    inputs = wrappers.vector.ConditionObservation
    venv = VecNormalize(sb3.make_vec_env(TRIO, 4, 0, wrappers=[inputs]))
    model = PPO("MlpPolicy", venv, n_steps=16, batch_size=64, n_epochs=1, seed=0).learn(64)
    result = score(model, TRIO)
    shown = venv.venv.envs._inputs
    assert len(result.policy.keys) > TRIO.states
    seen = sample_states(problem_of(TRIO))
    states = result.policy.states
    own = model.predict(venv.normalize_obs(shown(seen)), deterministic=True)[0]
    assert np.array_equal(states.read(seen, own), states.read(seen, result.policy(seen)))
    sampled = simulate(model, TRIO, decisions=20_000, deterministic=False)
    coins = simulate(cbm_gym.load_policy("random", TRIO), TRIO, decisions=20_000)
    assert sampled.gap == pytest.approx(coins.gap, rel=0.05)  # It has barely learnt.

    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="statistics are missing"):
        score(cbm_gym.load_policy(tmp_path / "model.zip"), TRIO)
    venv.save(tmp_path / "vecnormalize.pkl")
    assert score(cbm_gym.load_policy(tmp_path / "model.zip"), TRIO).cost == result.cost
    plain = PPO("MlpPolicy", sb3.make_vec_env(TRIO), n_steps=8, batch_size=8, n_epochs=1).learn(8)
    with pytest.raises(InputError, match=r"for 2, 2, 2 conditions \(3 components\)"):
        score(plain, "sharp")


def test_a_learner_is_given_the_parts_and_its_run_is_saved(tmp_path, cli):
    def learner(task):
        assert task.parts == (0, 0, 1)
        task.track(ALWAYS)
        envs = task.make_envs(200)
        seen = envs.reset()[0]
        while True:
            seen = envs.step(ALWAYS(seen))[0]

    run = cbm_gym.train(learner, TRIO, steps=140_000)
    assert [point.cost for point in run.curve] == pytest.approx([run.result.cost] * 4, rel=1e-5)
    assert run.learning_gap == pytest.approx(run.result.gap, rel=0.05)
    run.save("run")
    cbm_gym.model.scenarios.save(TRIO, tmp_path / "trio.toml")
    assert cli("score", "trio.toml", "run", "--json").json["cost"] == run.result.cost
    assert "It replaces" in cli("score", "trio.toml", "run").out


@pytest.mark.parametrize("agent", ["lspi", "q-learning", "dqn", "ppo-belief", "thompson"])
def test_a_learner_for_one_component_says_so(agent):
    with pytest.raises(InputError, match="is for one component"):
        cbm_gym.train(agent, TRIO)


def test_the_solve_command_gives_a_rule(cli):
    out = cli("solve", "six-parts", "--plot", "policy.png").out
    assert "A rule to follow: the savings rule." in out and "costs 8,329.48" in out
    assert "These are due: A, B, C, D, E, F in condition 1." in out and "costs 8,694.80" in out
    assert "The best simple rule found costs 9,567.58" in out
    document = cli("solve", "wind-farm", "--set", "turbine.count=2", "--json").json
    assert document["policy"]["parts"] == [{"count": 2, "conditions": 3}]


def test_an_action_wrapper_around_our_inputs_is_stepped_far_less_often_than_the_grid_has_points():
    steps = itertools.count()

    class Counted(gym.ActionWrapper):
        def action(self, action):
            next(steps)
            return 1 - action

    inputs = wrappers.ConditionObservation(gym.make("CBMSystem-v0", scenario=TRIO))
    env = Counted(inputs)
    result = score(Batched(lambda shown: 1 - shown[:, :6:2]), env)
    assert result.cost == score(ALWAYS, TRIO).cost and 2000 < next(steps) < 8000
    assert result.method.wrappers == ("ConditionObservation", "Counted")
