"""A noisy sensor: the belief, and bounds on the best that can be done with it."""
