"""An HTTP server that shares no code with the driver."""

import asyncio
import json
from contextlib import suppress


def reply(body, status=200, **headers):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    lines = [
        f"{key.replace('_', '-')}: {value}"
        for key, value in ({"Content_Length": len(body)} | headers).items()
    ]
    return "\r\n".join([f"HTTP/1.1 {status} X", *lines, "", ""]).encode() + body


class RawHttp:
    """`answer(path, headers, body)` returns the bytes to send. Requests are kept in `asked`."""

    def __init__(self, answer, tls=None):
        self.answer, self.tls, self.asked = answer, tls, []

    def at(self, **more):
        port = self._server.sockets[0].getsockname()[1]
        return {"url": f"http{'s' * bool(self.tls)}://127.0.0.1:{port}", "timeout_s": 30} | more

    async def __aenter__(self):
        self._tasks = []
        self._server = await asyncio.start_server(
            lambda *ends: self._tasks.append(asyncio.create_task(self._serve(*ends))),
            "127.0.0.1",
            0,
            ssl=self.tls,
        )
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, reader, writer):
        try:
            with suppress(asyncio.IncompleteReadError, OSError):
                while True:
                    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
                    headers = {key.lower(): value for key, value in (line.split(": ", 1) for line in lines)}
                    body = (await reader.readexactly(int(headers.get("content-length", 0)))).decode()
                    method, path, _ = first.split()
                    self.asked.append((method, path, body))
                    writer.write(self.answer(path, headers, body))
        finally:
            writer.transport.abort()
