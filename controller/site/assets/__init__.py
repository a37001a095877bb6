"""Settings of each asset family."""
