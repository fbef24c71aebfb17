"""What a replay found, in plain words."""

import math
from dataclasses import dataclass

import pandas as pd

from skf_monitor.detection.alerts import with_sd
from skf_monitor.detection.replay import Result


@dataclass(frozen=True)
class Event:
    """One event's alert records, gathered."""

    kind: str
    level: str  # the highest that it reached
    state: str  # open or closed, when the record ends
    onset: pd.Timestamp
    detected: pd.Timestamp
    alerted: pd.Timestamp | None
    size: str
    message: str


@dataclass(frozen=True)
class Finding:
    level: str  # alert, watch, ok, or unknown when no reading could be judged
    headline: str
    coverage: str


def find_events(alerts: pd.DataFrame) -> list[Event]:
    """In order of detection, without the outliers that later readings have settled."""
    lives: dict[str, list[dict]] = {}
    for record in alerts.to_dict("records"):
        lives.setdefault(record["id"], []).append(record)
    events = map(_event, lives.values())
    return [event for event in events if (event.kind, event.level, event.state) != ("outlier", "watch", "closed")]


def _event(records: list[dict]) -> Event:
    raised = [record for record in records if record["level"] == "alert"]
    # An alert that has since died down is still described as it was at its last as an alert.
    latest = (raised or records)[-1]
    return Event(
        kind=latest["kind"],
        level=latest["level"],
        state="closed" if records[-1]["state"] == "closed" else "open",
        onset=latest["onset"],
        detected=records[0]["time"],
        alerted=raised[0]["time"] if raised else None,
        size=_size(latest),
        message=(raised[0] if raised else latest)["message"],
    )


def _size(record: dict) -> str:
    """A movement has a standard deviation; a reading past a fixed limit, or a stuck one, is just that reading."""
    size, sd = record["estimate"], record["sd"]
    moved = record["kind"] not in ("threshold", "stuck")
    return f"{with_sd(size, sd) if moved else format(size, '.10g')} {record['unit']}".strip()


def most_important(events: list[Event], count: int) -> list[Event]:
    """At most `count` events in order of detection, keeping alerts before watches and the recent before the old."""
    ranked = sorted(events, key=lambda event: (event.level == "alert", event.detected))
    return sorted(ranked[-count:], key=lambda event: event.detected)


def warming_up(estimates: pd.DataFrame) -> pd.Series:
    """Which rows lie in a warm-up, including those whose own status is missing or outlier."""
    status = estimates["status"]
    return status.where(~status.isin(("missing", "outlier"))).ffill() == "warm-up"


def summarise(result: Result, events: list[Event]) -> Finding:
    readings = result.estimates.dropna(subset="value")
    judged = readings[~warming_up(readings)]
    coverage = _coverage(readings, result.model.unit, result.model.trained_until)
    alerts = [event for event in events if event.level == "alert"]
    watches = [event for event in events if event.level != "alert"]
    watched = f"{_counted(len(watches), 'event')} on watch: within the limit, or not confirmed."
    if alerts:
        latest = max(alerts, key=lambda event: event.alerted or event.detected)
        which = ", raised" if len(alerts) == 1 else ", the latest raised"
        headline = f"{_counted(len(alerts), 'alert')}{which} on {_day(latest.alerted)}."
        return Finding("alert", f"{headline} {watched}" if watches else headline, coverage)
    if judged.empty:
        return Finding("unknown", "Nothing could be judged: the record has no reading after the warm-up.", coverage)
    if watches:
        return Finding("watch", f"No alert. {watched}", coverage)
    return Finding("ok", "No alert, and no abnormal movement was detected.", coverage)


def _coverage(readings: pd.DataFrame, unit: str, trained_until: object) -> str:
    if readings.empty:
        return "The record has no readings."
    text = f"{_counted(len(readings), 'reading')} from {_day(readings.index[0])} to {_day(readings.index[-1])}"
    if outliers := int((readings["status"] == "outlier").sum()):
        text += f", {outliers:,} set aside as outlying"
    # Readings that the model was fitted to would flatter it.
    unseen = readings if trained_until is None else readings[readings.index > trained_until]
    used = unseen[unseen["status"] == "ok"]
    if used.empty:
        return f"{text}."
    error = f"{math.sqrt(((used['value'] - used['predicted']) ** 2).mean()):.3g} {unit}".strip()
    period = "" if trained_until is None else " after training"
    return f"{text}. One-step prediction error{period}: {error} (RMS, without outliers)."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _day(time: pd.Timestamp) -> str:
    return f"{time.day} {time.month_name()} {time.year}"
