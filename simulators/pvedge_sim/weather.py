"""Seeded weather: the sun's path, clouds, the modules' temperature, dust and rain.

Time is in days of local solar time from the midnight before the scenario starts. A day's weather
depends on the seed and that day's number alone, never on what was asked before.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from pvedge.measurement import Floats
from pvedge_sim.climate import CLIMATES, WeatherSettings

DAY_S = 86_400
Sky = Literal["clear", "broken", "overcast"]

_MINUTES = np.linspace(0, 1, 1441)
_TICKS = np.linspace(0, 1, 8641)  # ten seconds: short enough for a cloud's edge
_THERMAL_LAG = np.exp(-np.arange(40) / 7) / np.exp(-np.arange(40) / 7).sum()
_RAIN_AT = 0.6
_MOST_DUST = 0.6


@dataclass(frozen=True)
class _Outlook:
    sky: Sky
    washed_off: float
    warmth_k: float
    dust_at_midnight: float
    dust_rate: float


@dataclass(frozen=True)
class _Day:
    irradiance_w_m2: Floats
    air_c: Floats
    module_c: Floats


class Weather:
    """The weather of one site."""

    def __init__(self, settings: WeatherSettings, first_day_of_year: int, seed: int) -> None:
        self._settings = settings
        self._climate = CLIMATES[settings.climate]
        latitude_deg = settings.latitude_deg
        self._latitude_deg = self._climate.latitude_deg if latitude_deg is None else latitude_deg
        self._first_day_of_year = first_day_of_year
        self._seed = seed
        self._outlooks: list[_Outlook] = []
        self._day = lru_cache(maxsize=3)(self._make_day)

    def irradiance_w_m2(self, day: float) -> float:
        """Light in the plane of the array."""
        if self._settings.irradiance_w_m2 is not None:
            return self._settings.irradiance_w_m2
        return _look_up(self._day(math.floor(day)).irradiance_w_m2, day)

    def module_c(self, day: float) -> float:
        """The cells' temperature."""
        if self._settings.temperature_c is not None:
            return self._settings.temperature_c
        return _look_up(self._day(math.floor(day)).module_c, day)

    def air_c(self, day: float) -> float:
        """The air's temperature."""
        return _look_up(self._day(math.floor(day)).air_c, day)

    def dust(self, day: float) -> float:
        """The share of the light that dust takes."""
        if not self._settings.dust_per_day:
            return 0.0
        return _dust_at(self._outlook(math.floor(day)), day % 1)

    def _summer(self, number: int) -> float:
        """1 at the height of summer, −1 in the depth of winter."""
        north = math.cos(2 * math.pi * (self._first_day_of_year + number - 200) / 365.25)
        return north if self._latitude_deg >= 0 else -north

    def _outlook(self, number: int) -> _Outlook:
        while len(self._outlooks) <= max(number, 0):
            self._outlooks.append(self._next_outlook(len(self._outlooks)))
        return self._outlooks[max(number, 0)]

    def _next_outlook(self, number: int) -> _Outlook:
        settings, climate = self._settings, self._climate
        random = np.random.default_rng([self._seed, 1, number])
        last = self._outlooks[-1] if number else None
        persists, draw, rains, amount, dustiness = random.random(5).tolist()
        clear = climate.clear_days + 0.3 * climate.overcast_days * self._summer(number)
        overcast = climate.overcast_days * (1 - 0.5 * self._summer(number))
        sky: Sky = "clear" if draw < clear else "overcast" if draw > 1 - overcast else "broken"
        if last and persists < 0.35 and climate.overcast_days:
            sky = last.sky
        # Drizzle takes only a part of the dust with it.
        washed_off = min(2 * amount, 1.0) * (sky != "clear" and rains < climate.rain_if_cloudy)
        if number in settings.cloudy_days:
            sky = "broken"
        if number in settings.rain_days:
            sky, washed_off = "overcast", 1.0
        first, end = settings.dust_days or (0, math.inf)
        washed = last is None or number in settings.wash_days
        return _Outlook(
            sky=sky,
            washed_off=washed_off,
            warmth_k=0.7 * (last.warmth_k if last else 0) + 2.2 * random.standard_normal(),
            dust_at_midnight=0.0 if washed or not last else _dust_at(last, 1.0),
            dust_rate=settings.dust_per_day * (0.7 + 0.6 * dustiness) * (first <= number < end),
        )

    def _make_day(self, number: int) -> _Day:
        outlook, climate = self._outlook(number), self._climate
        random = np.random.default_rng([self._seed, 2, max(number, 0)])
        beam_w_m2, diffuse_w_m2 = self._clear_sky(number, haze=random.uniform(0.69, 0.76))
        if outlook.sky == "clear":
            light_w_m2 = minute_w_m2 = beam_w_m2 + diffuse_w_m2
        else:
            light_w_m2 = _clouded(outlook.sky, beam_w_m2, diffuse_w_m2, random)
            minute_w_m2 = light_w_m2[::6]
        if self._settings.irradiance_w_m2 is not None:
            minute_w_m2 = np.full_like(_MINUTES, self._settings.irradiance_w_m2)
        warmth_k = np.linspace(self._outlook(number - 1).warmth_k, outlook.warmth_k, _MINUTES.size)
        air_c = (
            climate.mean_c
            + climate.season_swing_k * self._summer(number)
            + climate.day_swing_k * np.cos(2 * np.pi * (_MINUTES - 0.62))
            + warmth_k
        )
        # Faiman's heat loss, with a gusty wind and the seven minutes a module takes to follow.
        wind_m_s = random.gamma(3, 0.6) * np.exp(0.4 * _wander(random, _MINUTES.size, 25))
        rise_k = minute_w_m2 / (25 + 6.84 * wind_m_s)
        rise_k = np.convolve(
            np.pad(rise_k, (_THERMAL_LAG.size - 1, 0), "edge"), _THERMAL_LAG, "valid"
        )
        return _Day(light_w_m2, air_c, air_c + rise_k)

    def _clear_sky(self, number: int, haze: float) -> tuple[Floats, Floats]:
        """Beam and diffuse light on the plane each minute (Meinel's beam, an isotropic sky)."""
        season = 2 * math.pi * (self._first_day_of_year + number) / 365.25
        declination = math.radians(23.45) * math.sin(season - 1.39)
        latitude, tilt = math.radians(self._latitude_deg), math.radians(self._settings.tilt_deg)
        facing_deg = self._settings.azimuth_deg
        azimuth = math.pi * (latitude >= 0) if facing_deg is None else math.radians(facing_deg)
        hour_angle = 2 * np.pi * (_MINUTES - 0.5)
        meridian = math.cos(declination) * np.cos(hour_angle)
        up = math.sin(latitude) * math.sin(declination) + math.cos(latitude) * meridian
        north = math.cos(latitude) * math.sin(declination) - math.sin(latitude) * meridian
        east = -math.cos(declination) * np.sin(hour_angle)
        up = np.maximum(up, 0)
        ahead = north * math.cos(azimuth) + east * math.sin(azimuth)
        incidence = np.maximum(up * math.cos(tilt) + ahead * math.sin(tilt), 0)
        normal_w_m2 = 1353 * (1 + 0.033 * math.cos(season)) * haze ** (up + 1e-4) ** -0.678
        sky_w_m2 = 110 * np.sqrt(up)
        ground_w_m2 = 0.2 * (normal_w_m2 * up + sky_w_m2)
        sky_view = (1 + math.cos(tilt)) / 2
        return normal_w_m2 * incidence, sky_w_m2 * sky_view + ground_w_m2 * (1 - sky_view)


def _clouded(
    sky: Sky, beam_w_m2: Floats, diffuse_w_m2: Floats, random: np.random.Generator
) -> Floats:
    beam_w_m2, diffuse_w_m2 = (np.interp(_TICKS, _MINUTES, x) for x in (beam_w_m2, diffuse_w_m2))
    slow = _wander(random, _TICKS.size, 400)
    if sky == "overcast":
        share = np.minimum(random.uniform(0.08, 0.3) * np.exp(0.35 * slow), 0.7)
        return np.asarray(share * (beam_w_m2 + diffuse_w_m2))
    depth = 0.7 * slow + 0.7 * _wander(random, _TICKS.size, 18) + random.uniform(-0.9, 0.7)
    through = 1 - random.uniform(0.75, 0.97) * np.clip(depth / 0.4, 0, 1)
    # Clouds beside the sun add light, which is how a reading exceeds the clear sky's.
    nearby = np.clip(depth + 1, 0, 1)
    return np.asarray(beam_w_m2 * through + diffuse_w_m2 * (1 + 0.9 * nearby))


def _wander(random: np.random.Generator, size: int, memory: float) -> Floats:
    """Smooth noise of unit variance that forgets its past in about `memory` samples."""
    frequency = np.fft.rfftfreq(size - 1)
    spectrum = (1 + (2 * np.pi * memory * frequency) ** 2) ** -0.75
    series = np.fft.irfft(spectrum * random.standard_normal(2 * frequency.size).view(complex))
    return np.append(series, series[0]) / float(series.std())


def _look_up(table: Floats, day: float) -> float:
    place = day % 1 * (table.size - 1)
    index = min(int(place), table.size - 2)
    before, after = table.item(index), table.item(index + 1)
    return before + (after - before) * (place - index)


def _dust_at(outlook: _Outlook, fraction: float) -> float:
    dust = outlook.dust_at_midnight + outlook.dust_rate * fraction
    return min(dust * (1 - outlook.washed_off * (fraction >= _RAIN_AT)), _MOST_DUST)
