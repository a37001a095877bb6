"""Records the checkout as a release: `python -m tests.release.record 0.2.0`. Records are never edited."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release.offers import FOLDER, as_text
from tests.release.state import live_an_hour, remembered
from tests.release.survey import SURVEYS


def in_empty_folder(work, *arguments):
    with TemporaryDirectory() as folder:
        return work(Path(folder), *arguments)


def record(version):
    if (FOLDER / version).exists():
        sys.exit(f"{version} is recorded already")
    texts = {f"{name}.txt": as_text(in_empty_folder(survey)) for name, survey in SURVEYS.items()}
    texts["state.sql"] = in_empty_folder(live_an_hour)
    shown = in_empty_folder(remembered, texts["state.sql"])
    lines = (f"{json.dumps(key)}: {json.dumps(shown[key], sort_keys=True)}" for key in sorted(shown))
    texts["state.json"] = "{\n" + ",\n".join(lines) + "\n}\n"
    (FOLDER / version).mkdir()
    for name, text in texts.items():
        (FOLDER / version / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    record(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
