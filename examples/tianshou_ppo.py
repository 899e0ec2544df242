"""Train Tianshou's PPO, and score it exactly. See docs/libraries.md."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

import cbm_gym

np.random.seed(0)
torch.manual_seed(0)
envs = DummyVectorEnv([lambda: gym.make("CBM/sharp-v0")] * 64)
envs.seed(0)

actor_body, critic_body = (Net(state_shape=6, hidden_sizes=[32, 32]) for _ in range(2))
policy = DiscreteActorPolicy(
    actor=DiscreteActor(preprocess_net=actor_body, action_shape=2, softmax_output=False),
    action_space=envs.action_space[0],
    deterministic_eval=True,
)
algorithm = PPO(
    policy=policy,
    critic=DiscreteCritic(preprocess_net=critic_body),
    optim=AdamOptimizerFactory(lr=0.002),
    gae_lambda=0.8,
    max_batchsize=4096,
)
algorithm.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(4096, 64)),
        max_epochs=1,
        epoch_num_steps=100_000,
        collection_step_num_env_steps=4096,
        update_step_num_repetitions=3,
        batch_size=512,
    )
)

result = cbm_gym.score(policy.compute_action, "CBM/sharp-v0")
print(result)
