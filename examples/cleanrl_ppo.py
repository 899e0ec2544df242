"""PPO in one file, in CleanRL's style. It knows an environment by its id and nothing else.

    python examples/cleanrl_ppo.py --env-id cbm_gym:CBM/sharp-v0

It saves the actor, a bare torch module from observations to logits, as actor.pt.
"""

import argparse

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

SEED = 0
ENVS = 256
STEPS = 32
ROUNDS = 60
EPOCHS = 3
MINIBATCHES = 4
LEARNING_RATE = 0.005
GAMMA = 0.99
LAMBDA = 0.8
CLIP = 0.2
ENTROPY = 0.01


def network(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, outputs)
    )


def train(env_id: str) -> nn.Module:
    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    envs = gym.make_vec(env_id, ENVS)
    (inputs,) = envs.single_observation_space.shape
    choices = int(envs.single_action_space.n)
    actor = network(inputs, choices)
    critic = network(inputs, 1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, ROUNDS)

    seen = torch.zeros(STEPS + 1, ENVS, inputs)
    ended = torch.zeros(STEPS + 1, ENVS, dtype=torch.bool)
    actions = torch.zeros(STEPS, ENVS, dtype=torch.long)
    rewards, alive = torch.zeros(2, STEPS, ENVS)
    seen[-1] = torch.as_tensor(envs.reset(seed=SEED * ENVS)[0])

    for _ in range(ROUNDS):
        with torch.no_grad():
            seen[0] = seen[-1]
            ended[0] = ended[-1]
            for t in range(STEPS):
                actions[t] = Categorical(logits=actor(seen[t])).sample()
                outcome = envs.step(actions[t].numpy())
                seen[t + 1], rewards[t], terminated, truncated = map(torch.as_tensor, outcome[:4])
                alive[t] = ~terminated
                ended[t + 1] = terminated | truncated

            # A truncated episode would have gone on, so its last observation keeps its value.
            values = critic(seen).squeeze(-1)
            advantages = rewards + GAMMA * alive * values[1:] - values[:-1]
            for t in reversed(range(STEPS - 1)):
                advantages[t] += GAMMA * LAMBDA * ~ended[t + 1] * advantages[t + 1]

            # The step after an episode's end only resets, and teaches nothing.
            played = ~ended[:-1]
            states = seen[:-1][played]
            taken = actions[played]
            gains = advantages[played]
            returns = gains + values[:-1][played]
            gains = (gains - gains.mean()) / (gains.std() + 1e-8)
            old_log_chances = Categorical(logits=actor(states)).log_prob(taken)

        for _ in range(EPOCHS):
            for batch in torch.randperm(len(states)).chunk(MINIBATCHES):
                policy = Categorical(logits=actor(states[batch]))
                ratio = (policy.log_prob(taken[batch]) - old_log_chances[batch]).exp()
                gain = torch.min(
                    ratio * gains[batch], ratio.clamp(1 - CLIP, 1 + CLIP) * gains[batch]
                )
                error = critic(states[batch]).squeeze(-1) - returns[batch]
                loss = (error**2 / 2 - gain - ENTROPY * policy.entropy()).mean()
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
        schedule.step()

    envs.close()
    return actor


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train PPO, and save its actor as actor.pt.")
    parser.add_argument("--env-id", default="cbm_gym:CBM/sharp-v0")
    torch.save(train(parser.parse_args().env_id), "actor.pt")
