"""What a comparison found, in plain numbers."""

from typing import NamedTuple


class Point(NamedTuple):
    """Sizes are in mm. `level` is None for a point at rest.

    `complete` says that all its observations were made, and `determined` that they show every direction of movement.
    """

    size: float
    sd: float
    components: dict[str, float]
    level: str | None
    complete: bool
    determined: bool


class Doubt(NamedTuple):
    """Something that the operator must hear of, and that no one point stands for."""

    level: str
    text: str
    points: tuple[str, ...] = ()


class Outcome(NamedTuple):
    """`points` has those that were found to have moved or to be at rest. With a `fault`, the epoch is of no use."""

    points: dict[str, Point] = {}
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()
    fault: str | None = None
