"""Train TorchRL's PPO, and score it exactly. See docs/libraries.md."""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymEnv, GymWrapper
from torchrl.modules import MLP, OneHotCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import cbm_gym

torch.manual_seed(0)
envs = GymWrapper(gym.make_vec("CBM/sharp-v0", 256, autoreset_mode="SameStep"))
envs.set_seed(0)

network = MLP(in_features=6, out_features=2, num_cells=[32, 32])
actor = ProbabilisticActor(
    TensorDictModule(network, in_keys=["observation"], out_keys=["logits"]),
    in_keys=["logits"],
    distribution_class=OneHotCategorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(in_features=6, out_features=1, num_cells=[32, 32]))
advantage = GAE(gamma=0.99, lmbda=0.8, value_network=critic, average_gae=True)
objective = ClipPPOLoss(actor, critic, loss_critic_type="l2")
optimizer = torch.optim.Adam(objective.parameters(), lr=0.003)

for batch in Collector(envs, actor, frames_per_batch=8192, total_frames=24 * 8192):
    with torch.no_grad():
        steps = advantage(batch).reshape(-1)
    for _ in range(3):
        for rows in torch.randperm(len(steps)).chunk(4):
            losses = objective(steps[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
            optimizer.step()

result = cbm_gym.score(cbm_gym.from_torch(network, "logits"), "CBM/sharp-v0")
print(result)
print(GymEnv("CBM/sharp-v0").rollout(3, actor)["action"])
