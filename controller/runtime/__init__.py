"""The daemon: control loop, scheduler, planner process and store."""
