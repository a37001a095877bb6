"""Many backtests, on this machine or on a cluster."""
