"""Policies of a system: its states, switch points for each of them, and their file."""
