"""Which of an array's references to believe, and the lasting losses that it shows.

The sensors come first, then the other arrays, then the array's own past. The other arrays are blind
to what all of them share, so the own past is asked about that.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from pvedge.diagnosis.trends.level import LevelTrend
from pvedge.events import Reference
from pvedge.physics.sun import DAY_S

Quantity = Literal["current", "voltage"]

# A reference that has told nothing for this much longer than another has stopped working.
_STALE_S = 5 * DAY_S
# What it showed is kept this long if the one that takes over is too coarse to see it.
_LONGEST_UNSEEN_S = 60 * DAY_S
# A sensor finds within this time any loss that an array's own past can show.
_REFUTING_S = 14 * DAY_S
# Two references see the same loss if each sees at least this share of the other's.
_SAME_LOSS = 0.5
# A partner refutes a loss if it allows no more than this share of it.
_REFUTED = 0.8
# A pair is trusted against the other partners only once it has had this many days.
_SETTLED_DAYS = 60


@dataclass
class Loss:
    """A share of the current or voltage that has been missing for days.

    `since_wh` is the array's count of possible energy at its start. `partner` names the array that
    it was found against, if any. A `growing` loss has deepened since it came at once. One from
    `day_one` is part of the baseline, and was found against the datasheet.
    """

    quantity: Quantity
    fraction: float
    sudden: bool
    since_s: float
    since_wh: float
    reference: Reference
    partner: str | None = None
    growing: bool = False
    day_one: bool = False


class Witness(NamedTuple):
    """A reference's trend."""

    reference: Reference
    trend: LevelTrend
    partner: str | None = None

    def losses(self, quantity: Quantity) -> list[Loss]:
        """The losses that stand in it."""
        trend = self.trend
        steps = [step for step in (*trend.steps, trend.gradual) if step and step.size < 0]
        return [
            Loss(
                quantity,
                1 - math.exp(step.size),
                step is not trend.gradual,
                step.since_s,
                step.since_wh,
                self.reference,
                self.partner,
                growing=step.growing,
            )
            for step in steps
        ]

    @property
    def shortfall(self) -> float:
        """How far the last day that told lay below the usual level."""
        trend = self.trend
        level = trend.settled_level
        return 0.0 if level is None else 1 - math.exp(level - (trend.usual or 0.0))

    def most_shortfall_since(self, since_s: float) -> float:
        """The largest loss that the days since then still allow."""
        level, error = self.trend.level_since(since_s)
        return (self.trend.usual or 0.0) - level + 2 * math.hypot(error, self.trend.wander)

    @property
    def smallest_loss(self) -> float:
        """The least loss that it can find."""
        return 1 - math.exp(-(self.trend.smallest or math.inf))

    @property
    def smallest_young_loss(self) -> float:
        """The same while its usual level may still rest on dull days, or on a dirty partner."""
        return max(self.smallest_loss, 2 * (self.trend.scatter or (0.0, 0.0))[0])


@dataclass
class Witnesses:
    """All of an array's references for one quantity."""

    sensor: Witness
    peers: list[Witness]
    own_past: Witness

    def __iter__(self) -> Iterator[Witness]:
        return iter((self.sensor, *self.peers, self.own_past))

    def leader(self) -> Witness | None:
        """The best one that still works."""
        latest_s = max(each.trend.last_s or -math.inf for each in (self.sensor, *self.peers))
        peers = sorted(self.peers, key=lambda each: (each.trend.smallest or 1, each.trend.wander))
        latest_s = max(latest_s, self.own_past.trend.last_s or -math.inf)
        for each in (self.sensor, *peers, self.own_past):
            if each.trend.last_s is not None and each.trend.last_s > latest_s - _STALE_S:
                return each
        return None


def total_loss(losses: Sequence[Loss]) -> float:
    """The share that several losses take together."""
    return 1 - math.prod(1 - loss.fraction for loss in losses)


def lasting_losses(
    quantity: Quantity,
    witnesses: Witnesses,
    partners: list[Witness],
    blamed: Mapping[str | None, float],
    large_loss: float,
) -> list[Loss]:
    """What the array has lost. `partners` are the partners' own pasts.

    `blamed` is what each partner had lost the day before, and under None the array itself.
    """
    leader = witnesses.leader()
    if leader is None:
        return []
    losses = leader.losses(quantity)
    if leader is witnesses.sensor:
        _refute(witnesses.own_past, leader, quantity)
    if leader.partner:
        losses = _against_peers(quantity, witnesses.peers, blamed, large_loss)
        shared = _shared_by_all(quantity, witnesses.own_past, partners)
        losses = shared if total_loss(losses) < _SAME_LOSS * total_loss(shared) else losses
    if leader is not witnesses.sensor and (before := witnesses.sensor.losses(quantity)):
        # A loss that the sensor showed before it failed keeps its name.
        size, now = total_loss(before), total_loss(losses)
        silent_s = (leader.trend.last_s or 0.0) - (witnesses.sensor.trend.last_s or 0.0)
        unseen = not losses and leader.smallest_loss > size and silent_s < _LONGEST_UNSEEN_S
        if unseen or _SAME_LOSS * size < now < size / _SAME_LOSS:
            return before
    return losses


def _refute(own: Witness, sensor: Witness, quantity: Quantity) -> None:
    """A loss that the sensor has long failed to see must not surface when the sensor fails."""
    if losses := own.losses(quantity):
        seen_s = (sensor.trend.last_s or 0.0) - max(loss.since_s for loss in losses)
        unseen = total_loss(sensor.losses(quantity)) < _SAME_LOSS * total_loss(losses)
        if unseen and seen_s > _REFUTING_S:
            own.trend.accept_level()


def _shared_by_all(quantity: Quantity, own: Witness, partners: list[Witness]) -> list[Loss]:
    """What an array or a partner has lost against its own past, if they all show it."""
    for witness in (own, *partners):
        if losses := witness.losses(quantity):
            size = total_loss(losses)
            # Nothing but the weather takes a little voltage from all strings at once.
            if quantity == "voltage" and size < 2 * witness.smallest_loss:
                break
            if all(each.shortfall > _SAME_LOSS * size for each in (own, *partners)):
                since_wh = own.trend.recent[0].start_wh if own.trend.recent else 0.0
                return (
                    losses
                    if witness is own
                    else [replace(each, since_wh=since_wh) for each in losses]
                )
    return []


def _against_peers(
    quantity: Quantity, peers: list[Witness], blamed: Mapping[str | None, float], large_loss: float
) -> list[Loss]:
    """An array that falls behind one partner but keeps up with another is not the odd one.

    Rather, the first partner has gained, as after a wash. Only a large gap is still a loss, since
    two arrays can fail together but none gets much better than it has always been.
    """
    working = [each for each in peers if each.trend.last_s is not None]
    for witness in sorted(working, key=lambda each: each.trend.wander):
        if not (losses := witness.losses(quantity)):
            continue
        size, since_s = total_loss(losses), min(loss.since_s for loss in losses)
        settled = witness.trend.days > _SETTLED_DAYS
        if quantity == "current" and not settled and size < witness.smallest_young_loss:
            if not any(loss.sudden for loss in losses):
                witness.trend.accept_level()
            continue
        keeps_up = any(
            other.most_shortfall_since(since_s) + blamed.get(other.partner, 0.0) < _REFUTED * size
            for other in working
            if other is not witness
        )
        together = size > max(large_loss, 2 * witness.smallest_loss) and settled
        if blamed.get(None) or together or not keeps_up:
            return losses
        witness.trend.accept_level()
    return []
