"""A file for each learner, and the baselines. They use cbm_gym's public names only."""
