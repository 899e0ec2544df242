"""Learners that get a fixed log and no environment, and what they share with the estimators."""
