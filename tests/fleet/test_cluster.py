"""A real Dask scheduler and its workers, each a process on loopback."""

import json
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """A client, and the processes by name."""
    home, processes = tmp_path / "elsewhere", {}
    home.mkdir()

    def start(name, kind, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *arguments]
        processes[name] = subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)

    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for name in ("first", "second"):
            options = ("--no-nanny", "--nthreads", "1", "--name", name, "--local-directory", name)
            start(name, "worker", "--scheduler-file", "scheduler.json", *options)
        with Client(scheduler_file=home / "scheduler.json", set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def busy_worker(client):
    deadline = time.monotonic() + 60
    while not (busy := [address for address, keys in client.processing().items() if keys]):
        assert time.monotonic() < deadline
    return client.scheduler_info()["workers"][busy[0]]["name"]


def test_a_worker_killed_midway_changes_no_result(fleet, cluster, serial, wide_file, tmp_path):
    client, processes = cluster
    output = tmp_path / "out"
    with fleet.start(wide_file, "--limit", "shift=4", "--scheduler", client.scheduler.address, "-o", output) as run:
        fleet.wait_for_first_result(run, output)
        processes[busy_worker(client)].kill()
        assert len(list(output.glob("sensors/*/state.json"))) < 5
        printed, errors = run.communicate(timeout=600)
    assert run.returncode == 0, errors
    assert len(client.nthreads()) == 1
    assert json.loads(printed)["work"]["fitted"] == 5
    assert fleet.files(output) == fleet.files(serial[0])


def test_an_address_without_a_scheduler_is_named(fleet, wide_file, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "1s")
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        run = fleet(wide_file, "--scheduler", address, "-o", tmp_path)
    assert run.returncode == 2
    assert f'No Dask scheduler answers at "{address}"' in run.stderr
    assert "Traceback" not in run.stderr
