"""Says in sentences with figures why the site does what it does.

The control step gives each setpoint a short reason: the row that bound it, or just `plan`. `setpoints` adds
the row's limit to the first kind. For the second, `planned` reads the plan's flows and prices around that
step, and it does the same for the changes that are coming up. `shortfalls` says what will not be met.

All of this is read from a snapshot on the server's thread, so it costs a tick nothing. A `Sentence` carries
its form and its values apart, so that the page can translate it.
"""
