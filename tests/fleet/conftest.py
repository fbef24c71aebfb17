import json
import subprocess
import sys
import time

import pandas as pd
import pytest

from tests.simulated import moved, quiet_record

COMMAND = [sys.executable, "-m", "skf_monitor", "fleet"]


class Fleet:
    """The command, as its own process."""

    def __call__(self, *arguments):
        return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600)

    def json(self, *arguments):
        run = self(*arguments, "--json")
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout)

    def start(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*COMMAND, *map(str, arguments), "--json"], **pipes)

    def wait_for_first_result(self, process, output):
        deadline = time.monotonic() + 600
        while not any(output.glob("sensors/*/state.json")):
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def files(self, output):
        found = [path for path in output.rglob("*.*") if not path.name.startswith(".")]
        return {str(path.relative_to(output)): path.read_bytes() for path in found}


@pytest.fixture(scope="session")
def fleet():
    return Fleet()


@pytest.fixture(scope="session")
def wide_file(tmp_path_factory):
    """Simulated weekly readings, 2010 to 2017, with a limit of 4 in mind. Two sensors cannot be fitted."""
    quiet = [quiet_record(freq="7D", seed=seed) for seed in range(5)]
    sensors = {
        "calm (mm)": quiet[0],
        "old step (mm)": moved(quiet[1], "2015-01-01", step=30),
        "../=small <b>": moved(quiet[2], "2017-06-01", step=7),
        "=large()": moved(quiet[3], "2017-06-01", step=-14),
        "ended (mm)": quiet[4][:"2016-06"],
        "flat": quiet[0] * 0 + 5,
        "empty": quiet[0] * float("nan"),
        "BattV": quiet[1] / 2,
    }
    path = tmp_path_factory.mktemp("records") / "site.csv"
    pd.DataFrame({name: record["y"].round(3) for name, record in sensors.items()}).to_csv(path)
    return path


@pytest.fixture(scope="session")
def serial(fleet, wide_file, tmp_path_factory):
    """The results of one worker, and what the command printed."""
    output = tmp_path_factory.mktemp("serial")
    return output, fleet.json(wide_file, "--limit", "shift=4", "--workers", 1, "-o", output)
