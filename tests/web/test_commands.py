"""`emsd status`, and the form of logs."""

import logging
import os
import re
import subprocess
import sys

import pytest

from controller.cli.logs import OneLine
from tests.support import emsd, free_port
from tests.web.station import OVERRIDE, TOKEN, Station


def test_status_shows_state_setpoints_and_names_as_text(tmp_path):
    with Station(tmp_path, {"proxy_names": ["ems.example"]}, name="[red]depot[/]") as station:
        station.ready().post("overrides", OVERRIDE)
        station.tick()
        shown = emsd(
            "status", "--url", station.url, env=os.environ | {"EMSD_WEB_TOKEN": TOKEN, "COLUMNS": "120"}
        )
        refused = emsd("status", "--url", station.url, "--json")
    assert shown.returncode == 0
    assert "[red]depot[/] at Mon 12:00: running, following the plan" in shown.stdout
    assert "setpoint_kw 12.5 (override)" in shown.stdout
    assert (refused.returncode, refused.stdout, "EMSD_WEB_TOKEN" in refused.stderr) == (2, "", True)


def test_status_takes_the_address_from_the_site_and_says_when_nothing_answers(tmp_path):
    port, site = free_port(), tmp_path / "site.yaml"
    site.write_text(
        f"{{name: a, timezone: UTC, web: {{port: {port}}}, assets: {{hall: {{type: load, demand_kw: 1}}}}}}"
    )
    result = emsd("status", site)
    assert result.returncode == 1
    assert result.stderr.startswith(f"No status from emsd at http://127.0.0.1:{port}")


@pytest.mark.parametrize(("level", "priority"), [(logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6)])
def test_a_device_cannot_forge_a_log_entry(level, priority):
    record = logging.LogRecord("x", level, "", 0, "Zähler says %s", ("a\n<0>b\x1b[2J\u2028",), None)
    assert OneLine(for_journal=True).format(record) == f"<{priority}>Zähler says a\\n<0>b\\x1b[2J\\u2028"


@pytest.mark.parametrize(
    ("journal", "start"), [({}, r"\d{4}-\S+ ERROR "), ({"JOURNAL_STREAM": "8:1"}, "<3>")]
)
def test_an_entry_with_a_traceback_is_one_line(journal, start):
    script = (
        "import logging; from controller.cli.logs import set_up_logs; set_up_logs()\n"
        "try: 1 / 0\nexcept Exception: logging.exception('failed')"
    )
    environment = {key: value for key, value in os.environ.items() if key != "JOURNAL_STREAM"} | journal
    logged = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert re.fullmatch(f"{start}failed.*ZeroDivisionError.*\n", logged.stderr)
