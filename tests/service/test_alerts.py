"""An event's life with the operators, on a real store."""

from time import sleep, time_ns

import pandas as pd
import pytest

import skf_monitor as skf
from skf_monitor.service import upkeep
from skf_monitor.service.alerts import actions, events, outbox
from skf_monitor.service.clock import DAY, HOUR
from tests.service.harness import assert_same, eventually, payloads_of

NOTIFIERS = [{"name": "duty", "url": "unused"}, {"name": "desk", "url": "unused", "level": "watch"}]


@pytest.fixture
def alerted(bench, until_alert):
    """The step's event, which has just reached the alert level."""
    bench.take(payloads_of(until_alert), notifiers=NOTIFIERS)
    (event,) = bench.active()
    return event


@pytest.fixture
def clock(monkeypatch):
    """Sets the clock of the events forward."""
    return lambda ahead: monkeypatch.setattr(events, "time_ns", lambda: time_ns() + ahead)


def deliver(bench, channel="duty"):
    letters = bench.act(outbox.waiting, channel, 100)
    bench.act(outbox.remove, [letter.seq for letter in letters])
    return letters


def reminders(bench):
    bench.act(events.remind, HOUR)
    return [letter.event for letter in deliver(bench) if letter.reminder]


def test_a_notifier_gets_only_events_of_its_level(bench, alerted):
    assert [letter.event for letter in deliver(bench)] == [alerted.id]
    assert len(deliver(bench, "desk")) == len(bench.stored().alerts) > 1


def test_an_alert_latches_after_its_event_closes_until_it_is_acknowledged(bench, alerted):
    bench.act(actions.accept_baseline, "cb2", "duty engineer")
    bench.take([])
    assert [(event.id, event.status) for event in bench.active()] == [(alerted.id, "returned")]
    bench.act(actions.acknowledge, alerted.id[:6], "duty engineer", "seen")
    assert bench.active() == []
    trail = [(entry["by"], entry["action"], entry["comment"]) for entry in bench.act(events.audit_trail)]
    assert trail == [("duty engineer", "accept", ""), ("duty engineer", "ack", "seen")]


@pytest.mark.parametrize("late", [0, 1])
def test_accepting_adds_no_row_and_closes_the_event_once(bench, alerted, model, live, until_alert, late):
    told = len(bench.stored().alerts)
    bench.act(actions.accept_baseline, "cb2", "duty engineer")
    bench.take([])
    assert len(bench.stored().estimates) == len(until_alert)
    rows = live[: len(until_alert) + 3].copy()
    if late:
        rows.loc[rows.index[len(until_alert) - 2] + pd.Timedelta(hours=1)] = rows.iloc[len(until_alert) - 2]
    bench.take(payloads_of(rows[len(until_alert) :]))
    accepted = model.replace(interventions=bench.act(actions.interventions, "cb2"))
    assert_same(bench.stored().estimates, skf.replay(accepted, rows.sort_index(), sensor="cb2").estimates)
    assert list(bench.stored().alerts["state"][told:]) == ["closed"]


def test_cancelling_an_accepted_baseline_opens_the_event_again(bench, alerted):
    number = bench.act(actions.accept_baseline, "cb2", "duty engineer")
    bench.take([])
    bench.act(actions.cancel_intervention, number, "duty engineer")
    bench.take([])
    assert [(event.id, event.is_open) for event in bench.active()] == [(alerted.id, True)]


def test_it_repeats_until_acknowledged_but_not_while_shelved(bench, alerted, clock):
    assert reminders(bench) == []
    clock(2 * HOUR)
    assert reminders(bench) == [alerted.id]
    assert reminders(bench) == []
    bench.act(actions.shelve, alerted.id, DAY, "duty engineer")
    clock(23 * HOUR)
    assert (bench.active()[0].status, reminders(bench)) == ("shelved", [])
    clock(25 * HOUR)
    assert (bench.active()[0].status, reminders(bench)) == ("unacknowledged", [alerted.id])
    bench.act(actions.acknowledge, alerted.id, "duty engineer")
    clock(9 * DAY)
    assert reminders(bench) == []


def test_an_acknowledged_watch_asks_again_when_it_becomes_an_alert(bench, alerted):
    watch = {**alerted.record, "id": "feed", "sensor": "other", "level": "watch"}
    bench.act(events.announce, watch)
    bench.act(actions.acknowledge, "feed", "duty engineer")
    bench.act(events.announce, watch)
    assert bench.act(actions.find_event, "feed").status == "acknowledged"
    bench.act(events.announce, {**watch, "level": "alert"})
    assert bench.act(actions.find_event, "feed").status == "unacknowledged"


def test_a_backfill_that_moves_an_events_opening_keeps_its_id_and_acknowledgement(bench, model, live):
    rows = live[:"2023-03-25"]
    gap = (rows.index >= "2023-03-12") & (rows.index < "2023-03-15")
    bench.take(payloads_of(rows[~gap]))
    (before,) = bench.active()
    bench.act(actions.acknowledge, before.id, "duty engineer")
    told = len(bench.stored().alerts)
    bench.take(payloads_of(rows[gap]))
    assert before.id not in set(skf.replay(model, rows, sensor="cb2").alerts["id"])
    assert len(bench.stored().alerts) == told
    bench.act(actions.accept_baseline, "cb2", "duty engineer")
    bench.take([])
    assert tuple(bench.stored().alerts[["id", "state"]].iloc[-1]) == (before.id, "closed")


def test_a_past_intervention_withdraws_the_alert_and_cancelling_it_brings_it_back(bench, alerted, model, until_alert):
    declared = {"time": "2023-03-11T12:00:00Z"}
    with bench.life():
        number = bench.act(actions.declare_intervention, "cb2", declared, "surveyor")
        bench.send([])
    assert_same(bench.stored().estimates, skf.replay(model.replace(interventions=[declared]), until_alert).estimates)
    assert [(event.status, event.record["message"][:9]) for event in bench.active()] == [("returned", "Withdrawn")]
    bench.act(actions.cancel_intervention, number, "surveyor")
    bench.take([])
    assert_same(bench.stored().estimates, skf.replay(model, until_alert).estimates)
    assert [(event.id, event.status) for event in bench.active()] == [(alerted.id, "unacknowledged")]


def test_a_changed_model_that_still_sees_an_event_says_nothing_new(bench, alerted, model):
    bench.act(actions.acknowledge, alerted.id, "duty engineer")
    bench.take([], model=model.replace(limits={"shift": 3.9}))
    assert [(event.record, event.status) for event in bench.active()] == [(alerted.record, "acknowledged")]


@pytest.mark.parametrize("change", ["model", "site"])
def test_an_alert_that_nothing_follows_any_more_stays_open_until_acknowledged(bench, alerted, model, change):
    blind = model.replace(interventions=[{"time": "2023-03-11T12:00:00Z"}])
    for _ in range(2):
        bench.take([], **({"model": blind} if change == "model" else {"sensors": [{"name": "other"}]}))
    (event,) = bench.active()
    assert (event.id, event.status, event.record["message"].count("stays open")) == (alerted.id, "unacknowledged", 1)
    bench.act(actions.acknowledge, alerted.id, "duty engineer")
    assert bench.active() == []


def test_lowering_the_limit_raises_the_alert_for_a_movement_already_seen(bench, model, live):
    bench.take(payloads_of(live[:"2023-03-25"]), model=model.replace(limits={"shift": 40.0}))
    assert "alert" not in set(bench.stored().alerts["level"])
    bench.take([])
    assert [event.record["level"] for event in bench.active()] == ["alert"]


def test_a_high_limit_holds_through_its_deadband_and_a_stuck_sensor_is_reported(bench, model):
    limited = model.replace(limits={"high": 100, "deadband": 5, "shift": 1e6}, detection={"stuck": 3})
    values = [99, 101, 97, 102, 94, 94, 94]
    bench.take([{"time": f"2022-01-0{day}", "value": value} for day, value in enumerate(values, 1)], model=limited)
    alerts = bench.stored().alerts.query("kind in ('threshold', 'stuck')")
    found = [(alert.time.day, alert.kind, alert.state) for alert in alerts.itertuples()]
    assert found == [(2, "threshold", "open"), (5, "threshold", "closed"), (7, "stuck", "open")]


def test_silence_goes_by_arrival_and_is_reported_once_across_restarts(bench, live, monkeypatch):
    monkeypatch.setattr(upkeep, "_EVERY", 0)
    first, second = payloads_of(live[:2])
    with bench.life():
        bench.send([first])
        bench.upkeep.run(None)
        assert bench.active() == []
    with bench.life(sensors=[{"silence": "1s"}]):
        eventually(lambda: bench.upkeep.run(None) or bench.active())
    with bench.life(sensors=[{"silence": "1s"}]):
        bench.send([first, {"time": "2022-01-01T06:00", "level": 230}])
        bench.upkeep.run(None)
        assert [(event.record["kind"], event.is_open) for event in bench.active()] == [("silence", True)]
        bench.send([second])
        bench.upkeep.run(None)
    assert list(bench.stored().alerts["state"]) == ["open", "closed"]


def test_an_unreachable_broker_is_one_alert_and_no_sensors_fault(bench):
    with bench.life(sensors=[{"silence": "1s"}], alerts={"outage": "1s"}):
        sleep(1.1)
        bench.upkeep.run("It is down.")
    assert [event.sensor for event in bench.active()] == ["mqtt-broker"]


def test_retention_keeps_what_is_unacknowledged_or_undelivered(bench, alerted):
    def kept():
        bench.act(events.forget, time_ns() + DAY)
        return {event.id for event in bench.act(events.select, "TRUE")}

    assert len(kept()) > 1
    for channel in ("duty", "desk", outbox.BROKER):
        deliver(bench, channel)
    assert kept() == set(bench.stored().alerts["id"]) == {alerted.id}


@pytest.mark.parametrize(
    ("action", "arguments", "message"),
    [
        (actions.acknowledge, ["%", "someone"], "No alert has the id"),
        (actions.accept_baseline, ["cb3", "someone"], 'no sensor "cb3"'),
        (actions.accept_baseline, ["cb2", " "], "needs the name"),
        (actions.declare_intervention, ["cb2", {"time": "12/03/2023"}, "someone"], "time should be a valid"),
        (actions.declare_intervention, ["cb2", {"time": "2020-01-01"}, "someone"], "can go back to 2022-01-01"),
        (actions.cancel_intervention, [10**30, "someone"], "No intervention"),
    ],
)
def test_a_mistaken_action_is_refused_and_leaves_no_trace(bench, live, action, arguments, message):
    bench.take(payloads_of(live[:3]))
    with pytest.raises(skf.InputError, match=message):
        bench.act(action, *arguments)
    assert bench.act(events.audit_trail) == []
