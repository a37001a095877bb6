"""Plant physics, and what runs on it: the bench, the demo and the backtest."""
