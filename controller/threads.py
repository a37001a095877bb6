"""Keeps numerical libraries to one thread.

emsd's matrices are small, so further threads only wait for each other. Beside one other busy process, that
doubles the time of a backtest.
"""

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Must be in the environment before NumPy is imported."""
