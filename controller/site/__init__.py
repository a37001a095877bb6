"""Turns the site file into settings, or into errors that name the line.

`document.py` reads the YAML and remembers each value's line. `coercion.py` reads each value as its key asks,
and pydantic validates the result as a `Site` (`model.py`); the registry of kinds supplies the assets'
settings. `consistency.py` then compares the parts with each other, and `warnings.py` finds what is allowed
but doubtful. `loading.py` runs these steps, and `messages.py` words each mistake as a cause and a remedy.

The other modules each hold the settings of one section. Their docstrings become the site reference.
"""
