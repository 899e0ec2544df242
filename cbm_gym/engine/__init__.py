"""What every simulation shares: compiled calls, random streams, the rollout and its statistics."""
