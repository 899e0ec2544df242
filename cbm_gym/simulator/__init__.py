"""The dynamics: random streams, the compiled kernel, and the fleet that it steps."""
