"""The benchmark: which runs there are, where they are done and kept, and the report."""
