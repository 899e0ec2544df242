"""Unknown rates: their prior and posterior, planning with estimates, and what not knowing costs."""
