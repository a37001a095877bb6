"""The optimiser. `state`, `problem`, `plan` and `check` are plain data and arrays, and import no solver."""
