import pytest
from hypothesis import settings

from tests.support import SHARED, require

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data beside the checkout."""
    require(SHARED.is_dir(), "the shared data folder is not beside the checkout")
    return SHARED
