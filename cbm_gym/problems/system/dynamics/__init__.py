"""The transition of a system, and the simulator that calls it."""
