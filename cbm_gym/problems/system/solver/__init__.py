"""The exact costs, values and optimum of a system."""
