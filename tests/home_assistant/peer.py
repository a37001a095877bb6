"""Starts the real Home Assistant for a test. `HOME_ASSISTANT_PYTHON` names a Python that has it."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path
from select import select
from types import SimpleNamespace

import httpx
from websockets.sync.client import connect

from tests.support import free_port

START_S = 240


@contextmanager
def home_assistant(folder, broker_port=None):
    """Yield its `url`, `token`, REST `client`, `ask` for its WebSocket API, and `log` of warnings."""
    folder.mkdir()
    (folder / "configuration.yaml").touch()
    port, log = free_port(), folder / "warnings.log"
    script = Path(__file__).with_name("core.py")
    arguments = [script, folder, port, *([broker_port] if broker_port else [])]
    command = [os.environ["HOME_ASSISTANT_PYTHON"], "-I", *map(str, arguments)]
    with log.open("w") as errors:
        core = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)
    try:
        token = select([core.stdout], [], [], START_S)[0] and core.stdout.readline().decode().strip()
        assert token, log.read_text()

        def ask(kind, **fields):
            with connect(f"ws://127.0.0.1:{port}/api/websocket", proxy=None) as socket:
                for message in ({"type": "auth", "access_token": token}, {"id": 1, "type": kind, **fields}):
                    socket.recv(30)
                    socket.send(json.dumps(message))
                reply = json.loads(socket.recv(30))
            assert reply["success"], reply
            return reply["result"]

        url, headers = f"http://127.0.0.1:{port}", {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=30) as client:
            yield SimpleNamespace(url=url, token=token, client=client, ask=ask, log=log)
    finally:
        core.kill()
        core.communicate()
