"""Training an agent within a budget, and saving and opening what it learnt."""

STEPS = 2_000_000
