"""Exact costs, values and optima for any number of conditions."""
