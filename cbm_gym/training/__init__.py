"""Training an agent within a budget, and saving and opening what it learnt."""
