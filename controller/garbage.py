"""Sets up the garbage collector for a process that computes and then ends."""

import atexit
import gc

ALLOCATIONS_PER_COLLECTION = 50_000


def collect_seldom() -> None:
    """Run the garbage collector less often, and not at exit.

    It finds little, and takes 5 % of a short command's time. At exit it would walk every loaded module, to
    free memory that the system takes back anyway.
    """
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
