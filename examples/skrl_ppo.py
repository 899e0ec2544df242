"""Train skrl's PPO, and score it exactly. See docs/libraries.md."""

import gymnasium as gym
from skrl.agents.torch.ppo import PPO
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.resources.preprocessors.torch import RunningStandardScaler
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from skrl.utils.model_instantiators.torch import categorical_model, deterministic_model

import cbm_gym

set_seed(0)
envs = wrap_env(gym.make_vec("CBM/sharp-v0", 256, autoreset_mode="SameStep"))
spaces = {"observation_space": envs.observation_space, "action_space": envs.action_space}
network = [{"name": "net", "input": "OBSERVATIONS", "layers": [32, 32], "activations": "tanh"}]
agent = PPO(
    models={
        "policy": categorical_model(network=network, output="ACTIONS", **spaces),
        "value": deterministic_model(network=network, output="ONE", **spaces),
    },
    memory=RandomMemory(memory_size=16, num_envs=256),
    cfg={"learning_epochs": 4, "gae_lambda": 0.8, "learning_rate": 0.003}
    | {"observation_preprocessor": RunningStandardScaler}
    | {"observation_preprocessor_kwargs": {"size": envs.observation_space}},
    **spaces,
)
SequentialTrainer(env=envs, agents=agent, cfg={"timesteps": 600, "headless": True}).train()


def logits(observations):
    scaled = agent.checkpoint_modules["observation_preprocessor"](observations)
    return agent.policy.compute({"observations": scaled}, "policy")[0]


result = cbm_gym.score(cbm_gym.from_torch(logits, "logits"), "CBM/sharp-v0")
print(result)
