"""The real `emsd run` process, Mosquitto, and the simulator on a thread that a test can reach into."""

import asyncio
import json
import os
import socket
import subprocess
import threading
import urllib.request
from contextlib import contextmanager, suppress

import psutil

from controller.runtime.database import Archive
from controller.simulation.bench.realtime import Simulator
from controller.simulation.bench.scenario import PROTOCOL_FAULTS
from controller.simulation.plant.faults import Fault
from controller.site.loading import load_site
from tests.field.example import STEADY, example
from tests.support import EMSD, ROOT, free_port, program, wait_for

CONTROL = {"period_s": 0.2, "stale_after_s": 1.5, "settle_s": 1.0, "response_s": 3.0}
TOKEN = "for-the-tests-only-0123456789"


class Broker:
    def __init__(self, folder):
        self.port, self._config, self._process = free_port(), folder / "mosquitto.conf", None
        self._config.write_text((ROOT / "config/mosquitto.conf").read_text().replace("1883", str(self.port)))

    def start(self):
        self._process = subprocess.Popen(
            [program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL
        )
        wait_for(self._listens)

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Rig:
    def __init__(self, folder, *changes):
        self.broker, self.site_file, self.state_dir = Broker(folder), folder / "site.yaml", folder / "state"
        self.archive, self.process, self.log = Archive(self.state_dir), None, []
        self.modbus_port, self._web_port = free_port(), free_port()
        self.changes = [STEADY, *changes]
        self.write_site()

    def write_site(self, *changes):
        site = example(*self.changes, *changes)
        site |= {"control": CONTROL, "web": {"port": self._web_port, "token": TOKEN}}
        site["planning"] |= {"coarse_after_h": 1}
        text = json.dumps(site, indent=1).replace('"port": 5020', f'"port": {self.modbus_port}')
        self.site_file.write_text(text.replace('"port": 1883', f'"port": {self.broker.port}'))

    @contextmanager
    def serving(self):
        """The broker and the devices. Whatever daemon runs at the end is killed."""
        self._simulator, ready = Simulator(load_site(self.site_file), noise=0.002), threading.Event()
        self.bench, self.writes = self._simulator.bench, []
        write = self.bench.plant.write
        self.bench.plant.write = lambda *setpoint: (self.writes.append(setpoint), write(*setpoint))
        thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        self.broker.start()
        try:
            thread.start()
            assert ready.wait(30)
            yield self
        finally:
            self.kill()
            if ready.is_set():
                self._loop.call_soon_threadsafe(self._task.cancel)
                thread.join()
            self.broker.stop()

    async def _serve(self, ready):
        self._loop, self._task = asyncio.get_running_loop(), asyncio.current_task()
        with suppress(asyncio.CancelledError):
            async with self._simulator.serving(with_broker=False):
                ready.set()
                await self._simulator.run()

    def call(self, work):
        """Runs between two steps of the plant."""

        async def on_loop():
            return work()

        return asyncio.run_coroutine_threadsafe(on_loop(), self._loop).result(30)

    def start(self, *options, **environment):
        command = [*EMSD, "run", self.site_file, "--state-dir", self.state_dir, *options]
        # A pipe, so that a limit on the size of files leaves the log alone.
        self.process = subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=os.environ | environment
        )
        threading.Thread(target=self._keep_log, args=[self.process.stderr], daemon=True).start()
        return self

    def _keep_log(self, stream):
        with stream:
            for line in stream:
                self.log.append(line)
                print(line, end="")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def planner(self):
        return wait_for(psutil.Process(self.process.pid).children)[0]

    def happen(self, kind, device, **details):
        self.call(lambda: self.bench.plant.set_fault(Fault(kind, device, **details)))

    @contextmanager
    def fault(self, kind, device, **details):
        fault = Fault(kind, device, **details)

        def switch(active):
            if kind in PROTOCOL_FAULTS:
                self.bench.servers.set_fault(device, kind if active else None)
            else:
                self.bench.plant.set_fault(fault, active)

        self.call(lambda: switch(True))
        try:
            yield
        finally:
            self.call(lambda: switch(False))

    def true(self, device, point):
        return self.call(self.bench.plant.true_values)[device][point]

    def received(self, device, point):
        return self.call(lambda: self.bench.received.get(device, {}).get(point))

    def ask(self, path, body=None):
        """The answer as JSON, or None while the daemon does not listen."""
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        url, data = (
            f"http://127.0.0.1:{self._web_port}{path}",
            None if body is None else json.dumps(body).encode(),
        )
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), opener.open(urllib.request.Request(url, data, headers), timeout=10) as reply:
            return json.loads(reply.read() or "true")

    def status(self):
        status = wait_for(lambda: self.ask("/api/status") or self.process.poll() is not None, 60)
        assert self.process.poll() is None, "the daemon has ended"
        return status

    def reach(self, *states):
        wait_for(lambda: self.status()["state"] in states, 90)
        return self

    def override(self, device, point, value):
        self.status()
        assert self.ask("/api/overrides", {"asset": device, "point": point, "value": value, "minutes": 600})

    def await_log(self, words):
        """Returns the first line with these words, and forgets the lines up to it."""
        found = wait_for(lambda: [at for at, line in enumerate(list(self.log), 1) if words in line], 90)
        line, self.log[: found[0]] = self.log[found[0] - 1], []
        return line
