"""One component whose rates are drawn from a prior."""
