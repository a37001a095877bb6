import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

from tests.support import ROOT, program, require


def test_systemd_accepts_the_unit_and_finds_it_hardened():
    analyze, unit = program("systemd-analyze"), ROOT / "systemd/emsd.service"
    for arguments in (["verify", "--recursive-errors=yes"], ["security", "--offline=true", "--threshold=25"]):
        result = subprocess.run([analyze, *arguments, unit], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def test_the_dockerfile_passes_its_linter():
    hadolint = Path(sys.executable).with_name("hadolint")
    require(hadolint.exists(), "hadolint is not installed")
    result = subprocess.run([hadolint, ROOT / "Dockerfile"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_the_image_and_the_compose_file_name_files_that_exist():
    copies = [
        line.split()[1:-1] for line in (ROOT / "Dockerfile").read_text().splitlines() if line[:4] == "COPY"
    ]
    copied = {source for sources in copies if not sources[0].startswith("--from") for source in sources}
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    assert {source.partition("/")[0] for source in copied} == admitted
    services = YAML(typ="safe").load(ROOT / "compose.yaml")["services"].values()
    mounted = {
        volume.split(":")[0] for service in services for volume in service["volumes"] if volume[0] == "."
    }
    assert [path for path in copied | mounted if not (ROOT / path).exists()] == []
