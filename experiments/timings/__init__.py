"""What speed.py measures. Each function in a module's `TABLES` gives one table."""
