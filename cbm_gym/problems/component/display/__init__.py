"""One component's policies and sample paths, as text and as pictures."""
