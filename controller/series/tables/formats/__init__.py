"""Turns standard formats into plain sheets, so that units, gaps and repeats are handled as in any table.

Each row keeps the line that it came from. nemreader and pvlib are not used here, because they would load
pandas and SciPy into the control process. The tests compare emsd's readings with theirs.
"""
