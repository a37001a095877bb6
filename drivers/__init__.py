"""Talks to devices, and stands in for them. Knows nothing of the controller."""
