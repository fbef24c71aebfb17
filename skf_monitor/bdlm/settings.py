"""The tables of a model file that are not part of the state-space model itself."""

from datetime import UTC, date, datetime, time, timedelta
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from skf_monitor.bdlm.components import NonNegative, Positive, Table


def _midnight_if_date(value: Any) -> Any:
    return datetime.combine(value, time()) if isinstance(value, date) and not isinstance(value, datetime) else value


def _in_utc(moment: datetime) -> datetime:
    moment = moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)
    if not 1900 <= moment.year < 2190:
        raise ValueError("the year must be between 1900 and 2190")
    return datetime.combine(moment.date(), moment.time(), UTC)


Moment = Annotated[datetime, BeforeValidator(_midnight_if_date), AfterValidator(_in_utc)]


class Input(Table):
    """A regressor. Its last value holds for `max_age` days; after that `stale_sd` is added to the reading's noise.

    A value outside `plausible` is a fault of that sensor and counts as missing. `trained` is the range seen in the fit.
    """

    column: str
    max_age: Positive | None = None
    stale_sd: NonNegative = 0.0
    plausible: tuple[float, float] | None = None
    trained: tuple[float, float] | None = None

    @property
    def known_range(self) -> tuple[float, float]:
        """`trained`, and a twentieth more on each side: small records are broken all the time."""
        low, high = self.trained or (-inf, inf)
        return low - (high - low) / 20, high + (high - low) / 20


class Limits(Table):
    """Alert limits, in the reading's unit; `rate` is a year. `deadband` serves `low` and `high`."""

    shift: Positive | None = None
    rate: Positive | None = None
    low: float | None = None
    high: float | None = None
    deadband: NonNegative | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"low ({self.low:g}) must be under high ({self.high:g})")
        return self


class Detection(Table):
    """Settings of the tests on the innovations; docs/models.md explains each."""

    gate: Annotated[float, Field(ge=2)] | Literal[False] = 4.0
    adapt: bool = True
    critical: Positive = 5.5
    critical_slow: Positive = 5.5
    margin: NonNegative = 0.0
    confirm: int = Field(default=4, ge=2, le=100)
    threshold: float = Field(default=0.5, gt=0, le=1)
    warm_up: NonNegative = 365.0
    horizon: Positive = 730.5
    stuck: int | None = Field(default=None, ge=3)
    false_alerts: Positive = 0.05


class Intervention(Table):
    """A known change that must raise no alert. Readings from `time` to `until` are not used.

    Without a `size`, the next reading sets the new level. With `accept`, the level stays where it is: the open event
    closes, and what it found becomes the baseline.
    """

    time: Moment
    until: Moment | None = None
    size: float | None = None
    accept: bool = False
    note: str = ""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.until is not None and self.until < self.time:
            raise ValueError("until must not be before time")
        return self

    @property
    def end(self) -> datetime:
        """A bare date does not say when in the day the work was done, so it covers the day."""
        whole_day = self.time.time() == time() and not self.accept
        return self.until or self.time + timedelta(days=whole_day)


class Initial(Table):
    """The state before the first reading, by state name. `time` is when `mean` holds.

    A level that is not given starts at the first reading, and other means at 0. A variance that is not given is
    `spread` squared (for the trend, `spread` a year; for AR, the stationary variance).
    """

    time: Moment | None = None
    spread: Positive | None = None
    mean: dict[str, float] = {}
    variance: dict[str, NonNegative] = {}


class Fitting(Table):
    """Parameters that a fit leaves as they are, and groups that share one value.

    With `joint` the switching filter is fitted as a whole, and not only its normal regime.
    """

    joint: bool = False
    fixed: tuple[str, ...] = ()
    tied: tuple[tuple[str, ...], ...] = ()


class Finding(Table):
    """A spike, a step or a change of rate (a year) in the training period."""

    time: Moment
    size: float


class Training(Table):
    """What the fit found. Nothing here changes how the model runs."""

    start: Moment
    end: Moment
    readings: int
    converged: bool
    starts: int
    starts_agreeing: int
    log_likelihood: float
    one_step_error: float
    coverage: float
    whiteness: float
    autocorrelation: float
    standard_errors: dict[str, float] = {}
    spike_count: int = 0
    spikes: tuple[Finding, ...] = ()
    steps: tuple[Finding, ...] = ()
    rate_changes: tuple[Finding, ...] = ()
    warnings: tuple[str, ...] = ()


class SavedState(Table):
    """The monitor at the end of training: a snapshot in base64."""

    time: Moment
    packed: Annotated[str, AfterValidator(lambda text: "".join(text.split()))]
