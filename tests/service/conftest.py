import os
import shutil
from contextlib import ExitStack, closing

import numpy as np
import pytest

import skf_monitor as skf
from tests.service.harness import ROOT, Client, Mosquitto, Service


@pytest.fixture(scope="session")
def dam():
    return skf.read_record(ROOT / "replay_data" / "simulated_dam.csv")


@pytest.fixture(scope="session")
def model(dam):
    regressors = {"level": "level", "temperature": "temperature"}
    return skf.fit(dam[:"2021"], "displacement", regressors=regressors, limits={"shift": 4.0})


@pytest.fixture(scope="session")
def live(dam):
    """The two simulated years after training, with a spike and a step, and some rows that lack a reading."""
    rows = dam["2022":].copy()
    rows.loc[rows.index[5::17], "displacement"] = np.nan
    return rows


@pytest.fixture
def stopped_broker(tmp_path):
    program = shutil.which("mosquitto") or shutil.which(
        "mosquitto", path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"
    )
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mosquitto is not installed")
    with closing(Mosquitto(program, tmp_path)) as broker:
        yield broker


@pytest.fixture
def broker(stopped_broker):
    stopped_broker.start()
    return stopped_broker


@pytest.fixture
def connect(stopped_broker):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(Client(stopped_broker.port)))


@pytest.fixture
def client(broker, connect):
    return connect()


@pytest.fixture
def service(tmp_path, stopped_broker, model):
    with closing(Service(tmp_path, stopped_broker.port, model)) as service:
        yield service
