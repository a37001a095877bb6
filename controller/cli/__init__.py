"""Implements the command line, with one module for each command.

`main.py` registers each module's `command`, and turns an `InputError` into a message and exit status 2. A
command imports what it needs only when it runs, so that help is quick. Results go to standard output, and
logs and progress to standard error.
"""

import os

from controller.threads import ONE_THREAD

# This runs before any command can import NumPy. A user's own setting stands.
os.environ.update(ONE_THREAD | os.environ)
