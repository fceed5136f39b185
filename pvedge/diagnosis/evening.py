"""What a finished day yields: its energy, its soiling ratio, and whether a wash would pay."""

from pvedge.diagnosis.day import Day
from pvedge.diagnosis.memory import Memory, Site
from pvedge.diagnosis.settings import MonitorSettings
from pvedge.diagnosis.soiling import Estimate
from pvedge.events import CleaningEvent, DayEvent, Event, SoilingEvent, iso_time

_CLEARING_SHARE = 0.6


def close_day(day: Day, memory: Memory, settings: MonitorSettings, array: str) -> list[Event]:
    """The day's events, dated at its last reading."""
    site, expected_wh = memory.site, day.whole_expected_wh
    if expected_wh and memory.baseline.model:
        gain = max(1 / (site.soiling.days + 1), 0.07)
        site.usual_expected_wh += gain * (expected_wh - site.usual_expected_wh)
    site.soiling.note_weather(day.insolation_wh_m2, day.noon_s)
    events = _judge_soiling(day, memory, settings, array)
    if day.measured_wh or day.insolation_wh_m2:
        events.append(
            DayEvent(
                time=day.last_time,
                array=array,
                measured_wh=day.measured_wh,
                expected_wh=expected_wh,
                insolation_wh_m2=day.insolation_wh_m2,
                performance_ratio=day.performance_ratio,
                sweep_cost_wh=day.sweep_cost_wh,
            )
        )
    return events


def payback_days(site: Site, estimate: Estimate, settings: MonitorSettings) -> float | None:
    """After how many dry days a wash has earned its cost, if there is surely dirt to remove."""
    if settings.tariff_per_kwh is None or settings.cleaning_cost is None or estimate.high >= 1:
        return None
    daily_gain = (1 - estimate.ratio) * site.usual_expected_wh / 1000 * settings.tariff_per_kwh
    return settings.cleaning_cost / daily_gain if daily_gain > 0 else None


def _judge_soiling(day: Day, memory: Memory, settings: MonitorSettings, array: str) -> list[Event]:
    site, output = memory.site, memory.live.output
    soiling, level = site.soiling, site.profile.day_level(day.levels)
    if output.dim_sensor.active or (level and not soiling.could_be_dirt(level)):
        return []
    if level or not output.unexplained.active:
        site.profile.learn_spreads(day.levels, level.level if level else soiling.level)
    recovery = soiling.add(level, day.noon_s) if level else None
    if not (estimate := soiling.estimate):
        return []
    lost_wh = (1 - estimate.ratio) * day.expected_wh
    soiling.lost_wh += lost_wh
    if not level:
        return []
    site.profile.learn_hours(day.levels, level.level)
    pays_in_days = payback_days(site, estimate, settings)
    _update_alert(day, site, estimate, pays_in_days, settings.soiling_loss_fraction)
    events: list[Event] = []
    if recovery:
        events.append(
            CleaningEvent(
                time=day.last_time,
                array=array,
                cause=recovery.cause,
                recovered_fraction=recovery.fraction,
            )
        )
    events.append(
        SoilingEvent(
            time=day.last_time,
            array=array,
            **estimate._asdict(),
            energy_lost_wh=lost_wh,
            cleaning_pays_in_days=pays_in_days,
        )
    )
    return events


def _update_alert(
    day: Day, site: Site, estimate: Estimate, pays_in_days: float | None, least_loss: float
) -> None:
    loss = 1 - estimate.ratio
    if site.soiled and loss < _CLEARING_SHARE * least_loss:
        site.soiled = None
    elif site.soiled or site.soiling.shows_loss(least_loss):
        site.soiled = (
            loss,
            {
                "since": site.soiled[1]["since"] if site.soiled else iso_time(day.last_time),
                **estimate._asdict(),
                "energy_lost_since_cleaning_wh": site.soiling.lost_wh,
                "cleaning_pays_in_days": pays_in_days,
            },
        )
