"""The optimiser. `state`, `problem` and `plan` are plain data and import no solver."""
