import os

import pytest
from hypothesis import settings

from controller.threads import ONE_THREAD
from tests.support import SHARED, require

# Beside other tests, a planner of low priority gets a tenth of their share of the processor.
os.environ.update(ONE_THREAD, EMSD_PLANNER_PRIORITY="normal")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data beside the checkout."""
    require(SHARED.is_dir(), "the shared data folder is not beside the checkout")
    return SHARED
