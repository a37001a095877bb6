"""Finds a good point of a compiled program, and proves how good it is. Knows nothing of assets."""
