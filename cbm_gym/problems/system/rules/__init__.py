"""Policies of a system that are small enough to follow by hand, and the search for them."""
