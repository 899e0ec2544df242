"""The transition of one component, and the simulators that call it."""
