"""The equations of each asset family."""
