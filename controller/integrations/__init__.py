"""Links to the world beyond the site: alarms, Home Assistant and demand-response events."""
