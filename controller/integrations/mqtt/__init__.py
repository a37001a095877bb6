"""The site on its own broker: state, alarms, Home Assistant discovery and events."""
