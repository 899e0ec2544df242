"""Signs that a log does not mean what it was taken to. Each is worded with its fix."""
