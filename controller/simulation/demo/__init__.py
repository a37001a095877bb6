"""Runs the real daemon on a made-up site, faster than real time.

`campus` or `worked` writes the site file, with its devices on free ports of loopback. `history` makes up a
past, so that the page has something to show. `run` then advances the plant and the daemon in lockstep.
"""
