"""The daemon's end of the planner process, which may hang, die or talk nonsense."""

import asyncio
import contextlib
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from controller.planning.check import find_faults
from controller.planning.plan import Plan
from controller.runtime.request import PlanRequest
from controller.site.model import Site
from controller.threads import ONE_THREAD

# -P keeps a folder named `controller` in the working directory from being imported.
WORKER = (sys.executable, "-P", "-m", "controller.runtime.worker")
GRACE_S = 60.0
"""The time that is allowed beyond `time_limit_s`, for imports, forecasts and building the model."""
LARGEST_REPLY = 1 << 30

Answer = TypeVar("Answer")


class PlanningError(Exception):
    pass


class PlannerProcess:
    def __init__(
        self, site: Site, cache_dir: Path, command: Sequence[str] = WORKER, grace_s: float = GRACE_S
    ) -> None:
        self._site, self._cache_dir, self._command = site, cache_dir, command
        self._timeout_s = site.planning.time_limit_s + grace_s
        self._process: Process | None = None

    async def plan(self, request: PlanRequest) -> Plan:
        return await self.ask(request, self._validated)

    async def ask(self, request: object, read: Callable[[bytes], Answer | str]) -> Answer:
        """Send a request. `read` turns the reply into the answer, or into the text of a failure."""
        try:
            reply = await asyncio.wait_for(self._exchange(request), self._timeout_s)
            answer = await asyncio.to_thread(read, reply)
        except TimeoutError:
            failure = f"the planner did not answer within {self._timeout_s:g} s"
        except (EOFError, OSError):
            failure = "the planner process ended"
        except Exception as error:
            failure = f"the planner's answer is unusable ({error})"
        else:
            if isinstance(answer, str):
                raise PlanningError(answer)
            return answer
        await self.stop()
        raise PlanningError(failure)

    async def stop(self) -> None:
        if process := self._process:
            self._process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def _exchange(self, request: object) -> bytes:
        greeting = b""
        if self._process is None or self._process.returncode is not None:
            environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
            self._process = await asyncio.create_subprocess_exec(
                *self._command, stdin=PIPE, stdout=PIPE, env=ONE_THREAD | environment
            )
            greeting = pickle.dumps((self._site, self._cache_dir))
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        requests.write(greeting + await asyncio.to_thread(pickle.dumps, request))
        await requests.drain()
        if (size := int.from_bytes(await replies.readexactly(8))) > LARGEST_REPLY:
            raise ValueError("it is not a reply")
        return await replies.readexactly(size)

    @staticmethod
    def _validated(reply: bytes) -> Plan | str:
        """Check the plan again on this side, since the process that made it may be at fault."""
        if isinstance(answer := pickle.loads(reply), str):
            return answer
        problem, plan = answer
        if faults := find_faults(problem, plan):
            raise ValueError(faults[0])
        assert isinstance(plan, Plan)
        return plan
