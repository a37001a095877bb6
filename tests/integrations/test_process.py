"""`emsd run` itself, in real time, with every link."""

import json
import subprocess
import time

from tests.field.rig import Rig
from tests.integrations.rig import adr
from tests.support import program, wait_for


def test_a_limit_is_kept_through_a_crash_that_others_get_to_know_of(tmp_path, server):
    rig = Rig(tmp_path, {"chp": None, "battery": {"capacity_kwh": 1000}})
    links = {
        "mqtt": {"host": "127.0.0.1", "port": rig.broker.port, "prefix": "site", "home_assistant": True},
        "alarms": {"webhook": f"{server.url}/hook", "heartbeat": f"{server.url}/ping"},
        "events": {"mqtt": True, "openadr": server.openadr | {"poll_s": 1}},
    }
    rig.site_file.write_text(json.dumps(json.loads(rig.site_file.read_text()) | links))
    subscribe = [
        program("mosquitto_sub"),
        "-h",
        "127.0.0.1",
        "-p",
        str(rig.broker.port),
        "-C",
        "1",
        "-W",
        "2",
    ]

    def availability():
        return subprocess.run([*subscribe, "-t", "site/availability"], capture_output=True, text=True).stdout

    def import_kw():
        return rig.true("grid", "power_kw")

    with rig.serving():
        rig.start().reach("running").override("battery", "setpoint_kw", -20)
        wait_for(lambda: server.taken("/ping") and availability() == "online\n")
        wait_for(lambda: import_kw() > 45)
        server.events = [adr("a", "IMPORT_CAPACITY_LIMIT", 35, start_s=time.time())]
        wait_for(lambda: import_kw() < 36, 60)
        wait_for(lambda: "intervals" in (rig.archive.memo("links:events:openadr") or ""))

        rig.kill()
        wait_for(lambda: availability() == "offline\n")
        rig.call(lambda: rig.bench.plant.write("battery", "setpoint_kw", 0.0))
        wait_for(lambda: import_kw() > 45)
        server.outage = 503, b""
        rig.start()
        wait_for(lambda: availability() == "online\n" and import_kw() < 36, 120)
        rig.await_log("OpenADR cannot be read")
        server.outage = None
        wait_for(lambda: any(b"OpenADR cannot be read" in each.body for each in server.taken("/hook")), 120)
