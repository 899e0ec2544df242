"""The protocols that every problem implements, and that everything above them uses."""
