"""The physics of a site. It shares no equation with the planner, so each is a check on the other."""
