"""A benchmark's tables, plots and page."""
