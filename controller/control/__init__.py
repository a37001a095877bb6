"""The control step: readings, plan and limits in, setpoints out. No I/O."""
