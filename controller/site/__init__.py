"""The site file: its settings, and errors that name the line."""
