"""How the baseline behaves in each regime, and on each switch between two."""

from typing import Literal

from pydantic import Field

from skf_monitor.bdlm.components import Name, NonNegative, Positive, Table

BASELINE_STATES = ("level", "trend", "acceleration")


class Regime(Table):
    """One behaviour of the baseline. A model's first regime is the normal one.

    `baseline` is the highest derivative that the regime has, and `sd` the white noise that drives it, in days.
    `level_sd` adds a random walk of the level, a square root of a day. The other fields override the model's.
    """

    name: Name
    baseline: Literal["level", "trend", "acceleration"] = "trend"
    sd: NonNegative = 0.0
    level_sd: NonNegative = 0.0
    observation_sd: Positive | None = None
    initial_probability: Positive | None = None
    initial_mean: dict[str, float] = {}
    initial_variance: dict[str, NonNegative] = {}

    @property
    def order(self) -> int:
        return BASELINE_STATES.index(self.baseline)


class Switch(Table):
    """A change of regime, with its probability in one usual step and its own noise.

    `sd` replaces the arrival regime's. With `trend_sd` the noise takes the diagonal form of Nguyen and Goulet (2017).
    The two jumps are standard deviations that do not depend on the time step.
    """

    origin: Name
    to: Name
    probability: float = Field(ge=0, lt=1)
    sd: NonNegative | None = None
    trend_sd: NonNegative | None = None
    level_jump: NonNegative = 0.0
    trend_jump: NonNegative = 0.0

    @property
    def name(self) -> str:
        return f"{self.origin}_to_{self.to}"
