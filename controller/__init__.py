"""Planning and control of a microgrid. Each subpackage imports only from those below it."""
