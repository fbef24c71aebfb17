import os
from contextlib import ExitStack, closing

import numpy as np
import pytest

import skf_monitor as skf
from tests.service.harness import ROOT, Bench, Client, Mosquitto, Service, Webhook, find_mosquitto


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
    program = find_mosquitto()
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
        yield lambda **options: stack.enter_context(closing(Client(stopped_broker.port, **options)))


@pytest.fixture
def client(broker, connect):
    return connect()


@pytest.fixture
def service(tmp_path, stopped_broker, model):
    with closing(Service(tmp_path, stopped_broker.port, model)) as service:
        yield service


@pytest.fixture
def bench(tmp_path, model):
    return Bench(tmp_path, model)


@pytest.fixture
def webhook():
    with closing(Webhook()) as webhook:
        yield webhook


@pytest.fixture(scope="session")
def until_alert(model, live):
    """The rows up to the one that raises the step's event to the alert level."""
    alerts = skf.replay(model, live).alerts
    return live[: alerts["time"][alerts["level"] == "alert"].iloc[0]]
