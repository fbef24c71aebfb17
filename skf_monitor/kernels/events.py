"""The life of a movement event: opened, revised, raised to an alert, adapted and closed."""

import math

from skf_monitor.kernels import hypotheses, linear
from skf_monitor.kernels.alarms import begin, record
from skf_monitor.kernels.hypotheses import ACCELERATION, OUTLIER, RATE, READINGS, STEP
from skf_monitor.kernels.jit import inner
from skf_monitor.kernels.regressors import DAY
from skf_monitor.kernels.tables import (
    ACCEPTED,
    ALERT,
    CLOSED,
    FADED,
    MERGED,
    MOVEMENT,
    NO_REASON,
    OPEN,
    RETURNED,
    SETTLED,
    SPIKE,
    SUPERSEDED,
    UPDATED,
    WATCH,
    Monitor,
)

# Differences of w², which is twice a log-likelihood ratio.
_ACCELERATION_HANDICAP = 4.0  # the simpler explanation wins a close call
_INCUMBENT_BONUS = 3.0  # so that an event's kind does not flicker
_CLEAR_LEAD = 16.0  # a step and a gradual movement are told apart

_FADED_SHARE = 0.6  # of the critical value
_YEAR = int(365.25 * DAY)
_SETTLE_READINGS, _SETTLE_TIME = 30, int(60 * DAY)


@inner
def identify(m: Monitor) -> None:
    s = m.status[0]
    best, top = STEP, -math.inf
    for kind in range(3):
        score = m.bank.w2[kind] - (_ACCELERATION_HANDICAP if kind == ACCELERATION else 0.0)
        if s.tracking and kind == s.kind:
            score += _INCUMBENT_BONUS
        if score > top:
            best, top = kind, score
    s.kind = best


@inner
def confirmed_w2(m: Monitor) -> float:
    """w² of the identified hypothesis, if it rests on enough readings and no single one explains it better."""
    kind, w2 = m.status[0].kind, m.bank.w2
    enough = hypotheses.age(m.bank, kind) >= m.settings[0].confirm
    return w2[kind] if enough and w2[kind] > w2[OUTLIER] else 0.0


@inner
def p_moving(m: Monitor) -> float:
    """The tests' probability of a movement under way: the likelihood ratio, at even odds on the critical value."""
    event = m.events[MOVEMENT]
    if not (event.open and event.confirmed and (m.status[0].tracking or event.kind != STEP)):
        return 0.0
    return 1 / (1 + math.exp(min(700.0, (m.settings[0].critical ** 2 - event.evidence) / 2)))


@inner
def _measure(m: Monitor) -> None:
    event = m.events[MOVEMENT]
    event.estimate, event.sd = linear.movement(m, 0)
    event.rate = linear.movement(m, 1)[0]


@inner
def _grows(m: Monitor, order: int) -> bool:
    """Whether the movement's rate (order 1) or acceleration (order 2) clearly adds to it."""
    value, sd = linear.movement(m, order)
    return value * m.events[MOVEMENT].estimate > 0 and abs(value) > 2 * sd


@inner
def _close(m: Monitor, reason: int) -> None:
    _measure(m)
    record(m, MOVEMENT, CLOSED, reason)
    m.status[0].tracking = 0
    if m.events[MOVEMENT].pieces:
        linear.forget_movement(m)


@inner
def _set_quiet_time(m: Monitor) -> None:
    """A watch waits a year for more moves to add up. A gradual alert is followed for as long as it took to grow."""
    event, now = m.events[MOVEMENT], m.status[0].time
    event.adapted = m.bank.counts[READINGS]
    if event.level == WATCH:
        event.quiet = now + _YEAR
    else:
        event.quiet = now if event.kind == STEP else now + min(now - event.onset, _YEAR)


@inner
def commit(m: Monitor) -> None:
    """Adapt the filter to the tracked hypothesis. The event stays open, and the filter refines its size."""
    if m.status[0].tracking and m.settings[0].adapt:
        linear.adapt(m)
        m.events[MOVEMENT].pieces += 1
        _set_quiet_time(m)


@inner
def accept(m: Monitor) -> None:
    """An operator takes the present position and rate as the baseline."""
    if m.events[MOVEMENT].open:
        commit(m)
        _close(m, ACCEPTED)
    if m.settings[0].adapt:
        hypotheses.clear(m.bank)
        linear.restart_switching(m)


@inner
def _is_new_step(m: Monitor) -> bool:
    """A step beyond the limit is news of its own, unless it undoes the open event or is a part of its last move."""
    s, event, settings = m.status[0], m.events[MOVEMENT], m.settings[0]
    if not (event.open and event.pieces and s.kind == STEP):
        return False
    size = hypotheses.estimate(m.bank, len(m.linear.plan), STEP)[0]
    total = linear.movement(m, 0)[0]
    apart = m.bank.counts[READINGS] - hypotheses.age(m.bank, STEP) - event.adapted
    soon = apart < settings.confirm and event.level == ALERT and size * (total - size) > 0
    return abs(size) > settings.shift and abs(total) > abs(size) / 2 and not soon


@inner
def _goes_on(m: Monitor) -> bool:
    """Whether this is the last, settled event creeping on: a drift in its direction from before it closed."""
    event, w2 = m.events[MOVEMENT], m.bank.w2
    if event.reason != SETTLED or event.level != ALERT or w2[RATE] < w2[m.status[0].kind] - _ACCELERATION_HANDICAP:
        return False
    rate = hypotheses.estimate(m.bank, len(m.linear.plan), RATE)[0]
    return rate * event.estimate > 0 and hypotheses.onset_time(m.bank, RATE) <= event.time + _SETTLE_TIME


@inner
def _is_ripe(m: Monitor) -> bool:
    """Whether to adapt now. Adapting a drift as a step would swallow it piece by piece, so the kind must be sure."""
    s, settings, w2 = m.status[0], m.settings[0], m.bank.w2
    if w2[s.kind] < settings.critical**2 or hypotheses.age(m.bank, s.kind) < settings.confirm:
        return False
    lead = w2[STEP] - max(w2[RATE], w2[ACCELERATION])
    if (s.time - hypotheses.onset_time(m.bank, s.kind)) / DAY > settings.horizon / 2:
        return True
    return lead > _CLEAR_LEAD if s.kind == STEP else -lead > _CLEAR_LEAD


@inner
def _follow(m: Monitor, released: bool, p_switch: float) -> None:
    """Open or revise the event from the tracked hypothesis and what was adapted before."""
    s, event, spike, settings = m.status[0], m.events[MOVEMENT], m.events[SPIKE], m.settings[0]
    if s.tracking and _is_new_step(m):
        s.tracking = 0
        _measure(m)
        record(m, MOVEMENT, CLOSED, SUPERSEDED)
        s.tracking = 1
        linear.forget(m, 0)  # A drift under way goes on adding up, in the new event.
    state = -1  # no record unless something changes
    if not event.open:
        inherits = released and spike.open
        resumes = not released and _goes_on(m)
        begin(event, spike.opened if inherits else event.opened if resumes else s.time, s.time, s.kind, WATCH)
        event.resumed = resumes
        state = UPDATED if inherits else OPEN
        if inherits:
            spike.open = 0
    before = (event.kind, event.level, event.confirmed)
    if s.tracking:
        event.evidence = m.bank.w2[s.kind]
        if event.pieces:
            event.kind = max(event.kind, s.kind)
        else:
            event.kind, event.onset = s.kind, hypotheses.onset_time(m.bank, s.kind)
        significant = (event.evidence if released else confirmed_w2(m)) > settings.critical**2
        if significant or s.switched >= settings.confirm:
            event.confirmed = 1
    _measure(m)
    beyond = abs(event.estimate) > settings.shift or abs(event.rate) > settings.rate
    if beyond and event.confirmed and event.level == WATCH:
        event.level = ALERT
        _set_quiet_time(m)
    s.p_anomaly = max(p_switch, p_moving(m))
    change = abs(event.estimate - event.reported)
    grown = change > max(min(settings.shift, abs(event.reported)), abs(event.reported) / 2, 3 * event.sd)
    if state < 0 and (before != (event.kind, event.level, event.confirmed) or (grown and not _has_returned(m))):
        state = UPDATED
    if state >= 0:
        record(m, MOVEMENT, state, NO_REASON)
    if released and spike.open:
        record(m, SPIKE, CLOSED, MERGED)


@inner
def _has_returned(m: Monitor) -> bool:
    event = m.events[MOVEMENT]
    rate, rate_sd = linear.movement(m, 1)
    return abs(event.estimate) <= min(2 * event.sd, abs(event.reported) / 2) and abs(rate) <= 2 * rate_sd


@inner
def _is_settled(m: Monitor) -> bool:
    s, event, settings = m.status[0], m.events[MOVEMENT], m.settings[0]
    readings = m.bank.counts[READINGS] - event.adapted
    if s.time < event.quiet or readings < settings.confirm:
        return False
    if readings < _SETTLE_READINGS and s.time < event.quiet + _SETTLE_TIME:
        return False
    return not (_grows(m, 2) or (_grows(m, 1) and (event.level == WATCH or abs(event.rate) > settings.rate)))


@inner
def judge(m: Monitor, released: bool, p_switch: float) -> bool:
    """Act on the tests after a reading was used; `released` if it ended a run of held ones. True if it adapted."""
    s, event, settings = m.status[0], m.events[MOVEMENT], m.settings[0]
    identify(m)
    w2, critical2 = m.bank.w2[s.kind], settings.critical**2
    s.switched = s.switched + 1 if p_switch > settings.threshold else 0
    if s.tracking and not s.switched:
        turned = not event.pieces and linear.movement(m, 0)[0] * event.estimate < 0
        if turned or w2 < critical2 * (_FADED_SHARE**2 if event.confirmed else 1.0):
            s.tracking = 0
            if not event.pieces:
                record(m, MOVEMENT, CLOSED, FADED)
    if (w2 if released else confirmed_w2(m)) > critical2 or (s.switched and not event.open):
        s.tracking = 1
    if not (s.tracking or event.open):
        return False
    _follow(m, released, p_switch)
    if s.tracking:
        if settings.adapt and _is_ripe(m):
            commit(m)
            return True
    elif _has_returned(m):
        _close(m, RETURNED)
    elif _is_settled(m):
        _close(m, SETTLED)
    return False


@inner
def settle_in(m: Monitor, released: bool) -> bool:
    """`judge` for the warm-up: a step is taken into the baseline without a word."""
    s = m.status[0]
    identify(m)
    if not (released and m.settings[0].adapt):
        return False
    s.kind = STEP
    linear.adapt(m)
    linear.forget_movement(m)
    return True
