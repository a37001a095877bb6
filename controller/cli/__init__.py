"""Implements the command line, with one module for each command.

`main.py` registers each module's `command`, and turns an `InputError` into a message and exit status 2. A
command imports what it needs only when it runs, so that help is quick. Results go to standard output, and
logs and progress to standard error.
"""
