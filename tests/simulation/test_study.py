"""Studies on local processes and on a real Dask cluster."""

import json
import socket
import subprocess
import sys

import pytest

from controller.simulation.study.jobs import jobs_of
from controller.simulation.study.parts import load_study
from controller.site.errors import InputError
from tests.support import EMSD, ROOT, emsd, free_port, wait_for

SITE = """
name: shop
timezone: Europe/Berlin
planning: {step_min: 60, horizon_h: 12, replan_min: 240}
assets:
  grid: {type: grid, import_max_kw: 50, import_price: {daily: {"00:00": 0.1, "08:00": 0.4}}}
  load: {type: load, demand_kw: {file: load.csv, column: kw}}
  battery: {type: battery, capacity_kwh: 10, charge_max_kw: 5, discharge_max_kw: 5, initial: {soc: 0}}
"""
STUDY = """
sites: [shop.yaml]
starts: [2024-01-15, 2024-01-16]
days: 1
vary:
  assets.battery.capacity_kwh: [5, 10, 20]
"""


def write_study(folder, study=STUDY):
    folder.mkdir(exist_ok=True)
    rows = [f"2024-01-{15 + hour // 24} {hour % 24:02}:00,{3 + hour % 5}" for hour in range(96)]
    (folder / "load.csv").write_text("\n".join(["time,kw", *rows]))
    (folder / "shop.yaml").write_text(SITE)
    (folder / "study.yaml").write_text(study)
    return folder / "study.yaml"


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"))
    done = emsd("study", study, "--workers", 2, "--json")
    assert done.returncode == 0, done.stderr
    return study, json.loads(done.stdout)


def test_a_part_is_the_backtest_of_its_variant(local):
    study, document = local
    alone = emsd("backtest", study.parent / "shop.yaml", "--start", "2024-01-16", "--days", 1, "--json")
    costs = [part["result"]["cost"] for part in document["parts"]]
    assert document["parts"][3]["values"] == {"assets.battery.capacity_kwh": 10}
    assert document["parts"][3]["result"] == json.loads(alone.stdout)
    assert costs[0] > costs[2] > costs[4]


def test_only_missing_and_damaged_parts_are_run_again(local, tmp_path):
    study, document = local
    kept = sorted(study.with_suffix(".results").iterdir())
    kept[0].unlink()
    kept[1].write_text(kept[1].read_text()[:40])
    stamps = [path.stat().st_mtime_ns for path in kept[2:]]
    done = emsd("study", study, "--workers", 1, "--json", "--csv", tmp_path / "table.csv")
    assert "4 parts are kept from before, 2 to run" in done.stderr
    assert json.loads(done.stdout) == document
    assert [path.stat().st_mtime_ns for path in kept[2:]] == stamps
    assert (
        (tmp_path / "table.csv")
        .read_text()
        .startswith("site,assets.battery.capacity_kwh,start,strategy,cost")
    )
    assert f"{document['parts'][0]['result']['cost']:.2f}" in emsd("study", study).stdout


def test_a_result_follows_the_data_and_not_its_folder(tmp_path):
    def keys(study):
        return {job.key for job in jobs_of(load_study(study))[0]}

    here, there = write_study(tmp_path / "here"), write_study(tmp_path / "there")
    assert keys(here) == keys(there)
    table = there.parent / "load.csv"
    table.write_text(table.read_text().replace(",7", ",8"))
    assert keys(here).isdisjoint(keys(there))


def test_a_cluster_that_loses_a_worker_gives_the_same_results(local, tmp_path):
    distributed = pytest.importorskip("distributed")
    study, port, processes = write_study(tmp_path), free_port(), []
    address = f"tcp://127.0.0.1:{port}"

    def dask(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1", *options]
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen([*command, *quiet], cwd=ROOT, stderr=subprocess.DEVNULL))
        return processes[-1]

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        dask("scheduler", "--port", str(port))
        wait_for(listens, 120)
        workers = {
            name: dask("worker", address, "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"
        }
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=120)
            names = {at: info["name"] for at, info in client.scheduler_info()["workers"].items()}
            run = subprocess.Popen(
                [*EMSD, "study", study, "--scheduler", address, "--json"], stdout=subprocess.PIPE
            )
            processes.append(run)
            busy = wait_for(
                lambda: [at for at, keys in client.processing().items() if "do_job" in str(keys)], 120
            )
            # The workers share no folder with the study.
            (tmp_path / "load.csv").unlink()
            workers[names[busy[0]]].kill()
        assert json.loads(run.communicate(timeout=200)[0]) == local[1]
        assert run.returncode == 0
        assert len(list(study.with_suffix(".results").iterdir())) == 6
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_part_whose_data_runs_out_fails_alone(tmp_path):
    study = write_study(
        tmp_path, "sites: [shop.yaml]\nstarts: [2024-01-15, 2024-06-01]\ndays: 1\nstrategies: [rules]"
    )
    done = emsd("study", study, "--workers", 1, "--json")
    good, bad = (part["result"] for part in json.loads(done.stdout)["parts"])
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert good["cost"] > 0
    assert "shop.yaml: load has no data for 2024-05-31" in bad["error"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("assets.battery", "assets.batery", r"(?s)study.yaml:6: .*no asset 'batery'.*did you mean 'battery'"),
        ("capacity_kwh", "capacity_kw", r"(?s)capacity_kw: unknown key, with the wrong unit.*'capacity_kwh'"),
        ("[5,", "[-5,", "capacity_kwh = -5"),
        ("capacity_kwh", "capacity_kwh.x", "no section that holds 'x'"),
        ("shop.yaml", "mall.yaml", "study.yaml:2: .*no file 'mall.yaml'"),
        ("starts", "start", "did you mean 'starts'"),
        ("[5, 10, 20]", str(list(range(1, 10002))), "20002 backtests"),
    ],
    ids=range(7),
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        load_study(write_study(tmp_path, STUDY.replace(old, new)))
