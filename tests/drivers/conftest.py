import asyncio
import inspect

import pytest

from tests.drivers.peers import Mosquitto

LONGEST_TEST_S = 200
"""Less than pytest's own limit, so that a test that hangs shows where it waits."""


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs a coroutine test, and fails it for an error that only the event loop saw."""
    test = pyfuncitem.obj
    if not inspect.iscoroutinefunction(test):
        return None
    unhandled = []

    async def run():
        asyncio.get_running_loop().set_exception_handler(lambda _, context: unhandled.append(context))
        async with asyncio.timeout(LONGEST_TEST_S):
            await test(**{name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters})

    asyncio.run(run())
    assert not unhandled
    return True


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running
