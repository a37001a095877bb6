"""The plant served over real protocols, and faults rehearsed on it."""
