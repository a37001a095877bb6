"""The real daemon on a made-up campus."""
