"""The optimum of a system, and the exact cost of any of its deterministic policies."""
