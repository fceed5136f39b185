"""The tilt and azimuth of an array or a sensor, estimated from its clear days.

The plane is the one whose clear-sky light best explains the form of each day's curve, and the
change of its height from season to season. Shade is outvoted, since misses count by their size
and not by their square.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pvedge.diagnosis.references.sun_path import SunPath, sky_at
from pvedge.diagnosis.robust import Columns, Numbers, Table
from pvedge.diagnosis.solar_clock import COLUMNS
from pvedge.measurement import Floats
from pvedge.physics.irradiance import Plane, Sky, plane_normals, plane_of_array_w_m2
from pvedge.physics.sun import YEAR_DAYS
from pvedge.site import Site

FEWEST_CLEAR_DAYS = 3
SURE_CLEAR_DAYS = 8

_MOST_DAYS = 24
# Four hours of a clear day show its form.
_FEWEST_SLOTS = 16
_REFIT_EVERY = 12
# Below about 12° the sun is often behind something, and the sky model is poor.
_LEAST_SUN_HEIGHT = 0.2
# A slot that misses by more than this is shaded, and counts no more than one that misses by this.
_LARGEST_MISS = 0.1
# Haze moves a whole day's height, so that counts for less than the form of its curve.
_HEIGHT_WEIGHT = 0.25
_COARSE_DEG, _FINE_DEG = 10.0, 1.5


@dataclass
class ClearDay:
    """A day's values by column, with NaN outside its clear stretches."""

    day: int
    declination_deg: float
    top_w_m2: float
    values: Table


@dataclass
class Orientation:
    """Clear days from all seasons, how many there have been, and the plane that fits them."""

    days: list[ClearDay] = field(default_factory=list)
    count: int = 0
    plane: Plane | None = None

    def add(self, site: Site, sun: SunPath, values: Floats, *, in_w_m2: bool = False) -> None:
        """Take in a day's clear slots. Values `in_w_m2` tell the plane by their size as well."""
        assert sun.sky
        values = np.where(sun.sky.direction[2] > _LEAST_SUN_HEIGHT, values, np.nan)
        if _slots(values) < _FEWEST_SLOTS:
            return
        self.count += 1
        table = values.astype(np.float32)
        self.days.append(ClearDay(sun.day, sun.declination_deg, sun.top_w_m2, table))
        if len(self.days) > _MOST_DAYS:
            self._drop_one()
        early = FEWEST_CLEAR_DAYS <= self.count <= SURE_CLEAR_DAYS
        if early or self.count % (_REFIT_EVERY * (1 + self.count // 100)) == 0:
            self.plane = _fit(site, self.days, in_w_m2)

    def _drop_one(self) -> None:
        """Of the two days that are nearest in the year, the one with the fewer clear slots goes."""
        days = sorted(self.days, key=lambda each: each.day % YEAR_DAYS)
        pair = min(pairwise(days), key=_days_apart)
        poorer = min(pair, key=lambda each: _slots(each.values))
        self.days = [each for each in self.days if each is not poorer]


def _days_apart(pair: tuple[ClearDay, ClearDay]) -> float:
    return (pair[1].day - pair[0].day) % YEAR_DAYS


def _slots(values: Numbers) -> int:
    return int((values > 0).sum())


def _fit(site: Site, days: list[ClearDay], in_w_m2: bool) -> Plane:
    values = np.array([each.values for each in days], np.float64).reshape(-1, COLUMNS)
    of_day, columns = np.nonzero(values > 0)
    declination_deg, top_w_m2 = np.array([(each.declination_deg, each.top_w_m2) for each in days]).T
    sky = sky_at(site, declination_deg[of_day], columns, top_w_m2[of_day])
    data = sky, values[of_day, columns], of_day, in_w_m2
    tilt_deg, azimuth_deg = _best(
        np.arange(0, 91, _COARSE_DEG), np.arange(0, 360, 2 * _COARSE_DEG), *data
    )
    steps = np.arange(-6, 7) * _FINE_DEG
    tilt_deg, azimuth_deg = _best((tilt_deg + steps).clip(0, 90), azimuth_deg + 2 * steps, *data)
    return Plane(tilt_deg, azimuth_deg % 360)


def _best(
    tilts_deg: Floats,
    azimuths_deg: Floats,
    sky: Sky,
    values: Floats,
    of_day: Columns,
    in_w_m2: bool,
) -> tuple[float, float]:
    tilt_deg, azimuth_deg = (each.ravel() for each in np.meshgrid(tilts_deg, azimuths_deg))
    normals = plane_normals(tilt_deg, azimuth_deg)
    light_w_m2 = plane_of_array_w_m2(sky, normals)
    log_ratio = np.log(values / np.maximum(light_w_m2, 1.0))
    shares = (of_day[:, None] == np.arange(of_day[-1] + 1)) * values[:, None] ** 2
    heights = log_ratio @ (shares / shares.sum(0))
    misses = np.minimum(np.abs(log_ratio - heights[:, of_day]), _LARGEST_MISS)
    # The sky's diffuse light has the form of a bell too, but it cannot make a day's high values.
    misses[(normals @ sky.direction < 0) & (values > values.max() / 2)] = _LARGEST_MISS
    form = misses @ values / values.sum()
    if not in_w_m2:
        heights -= np.median(heights, axis=1, keepdims=True)
    best = int((form + _HEIGHT_WEIGHT * np.abs(heights).mean(1)).argmin())
    return float(tilt_deg[best]), float(azimuth_deg[best])
