"""The Bayes-optimal policy, as text and as a picture."""
