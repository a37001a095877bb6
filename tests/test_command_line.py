"""What all commands share: the exit status, and no traceback."""

import os
import subprocess
from importlib.metadata import version
from pathlib import Path

import pytest

from controller.cli.common import output_file
from tests.support import EMSD, emsd


def version_into(output, unbuffered):
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run([*EMSD, "--version"], stdout=output, stderr=subprocess.PIPE, env=environment)
    return done.returncode, done.stderr.decode()


def test_it_names_its_version():
    assert emsd("--version").stdout == f"emsd {version('emsd')}\n"


@pytest.mark.parametrize("arguments", [["plan", "--jsno"], ["paln"], ["check", "absent.yaml"]])
def test_a_mistake_is_status_2(arguments):
    done = emsd(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_it_quietly(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        assert version_into(pipe, unbuffered) == (1, "")


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_is_named(unbuffered):
    with Path("/dev/full").open("w") as full:
        status, message = version_into(full, unbuffered)
    assert (status, message) == (1, "emsd cannot go on: [Errno 28] No space left on device\n")


def test_a_run_that_fails_leaves_output_files_as_they_were(tmp_path):
    (older := tmp_path / "older.csv").write_text("kept")
    with pytest.raises(KeyboardInterrupt), output_file(older), output_file(tmp_path / "new.csv") as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(older, "kept")]


def test_forecasts_are_scored_without_the_daemons_secrets(tmp_path):
    rows = (f"2024-03-{day:02}T{hour:02}:00Z,{10 + hour}\n" for day in (3, 4, 5) for hour in range(24))
    (tmp_path / "load.csv").write_text("time,kw\n" + "".join(rows))
    (site := tmp_path / "site.yaml").write_text(
        "name: t\ntimezone: UTC\nweb: {token: {env: ONLY_ON_THE_GATEWAY}}\n"
        "assets: {hall: {type: load, history: {file: load.csv, column: kw}}}\n"
    )
    done = emsd("forecast", site, "--start", "2024-03-04", "--days", 1, "--json")
    assert done.returncode == 0, done.stderr
