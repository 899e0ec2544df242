"""The exact costs, values and optimum of one component."""
