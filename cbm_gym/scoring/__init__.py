"""`solve`, `score` and `simulate`, and the regret of unknown rates."""
