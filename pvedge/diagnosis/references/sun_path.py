"""One day's sun at the site, slot by slot, and the conversion of light from plane to plane."""

import math
from typing import NamedTuple

import numpy as np

from pvedge.diagnosis.features.sunshine import OVERCAST_CLEARNESS
from pvedge.diagnosis.robust import Columns
from pvedge.diagnosis.solar_clock import COLUMNS
from pvedge.measurement import Floats
from pvedge.physics.irradiance import Plane, Sky, clear_sky, diffuse_view, plane_of_array_w_m2
from pvedge.physics.sun import DAY_S, OBLIQUITY_DEG, orbit_at, sun_direction
from pvedge.site import Site

# The mean Linke turbidity of the middle latitudes, and how much hazier their summer is.
_TURBIDITY, _SUMMER_HAZE = 3.0, 0.6
# A plane that the beam hardly reaches cannot tell a clear sky from an overcast one.
_LEAST_CLEAR_OVER_OVERCAST = 1.3
# Three hours either side of noon.
_MIDDAY_BELL = 0.7
_GREENWICH_HOUR_ANGLE_DEG = (np.arange(COLUMNS) + 0.5) * 360 / COLUMNS - 180


def sky_at(
    site: Site, declination_deg: float | Floats, columns: Columns, top_w_m2: float | Floats
) -> Sky:
    """The clear sky over a site whose location is known. `top_w_m2` is the light above the air."""
    assert site.latitude_deg is not None
    assert site.longitude_deg is not None
    hour_angle_deg = _GREENWICH_HOUR_ANGLE_DEG[columns] + site.longitude_deg
    summer = math.copysign(1, site.latitude_deg) * declination_deg / OBLIQUITY_DEG
    direction = sun_direction(site.latitude_deg, declination_deg, hour_angle_deg)
    return clear_sky(direction, top_w_m2, _TURBIDITY + _SUMMER_HAZE * summer)


class Transposition(NamedTuple):
    """The light in one plane from the light in another, for each column of a day.

    Up to the light of an overcast sky all is taken as diffuse. Beyond that the beam grows, so the
    light in both planes rises along a straight line to that of a clear sky. `beam_ratio` is that
    line's slope, and NaN where the first plane does not see the sun.
    """

    overcast_w_m2: Floats
    diffuse_ratio: float
    beam_ratio: Floats

    def convert(self, columns: int | Columns, light_w_m2: Floats) -> Floats:
        """The light in the second plane, which is NaN where it cannot be told."""
        beam_w_m2 = np.maximum(light_w_m2 - self.overcast_w_m2[columns], 0)
        converted: Floats = (light_w_m2 - beam_w_m2) * self.diffuse_ratio
        return converted + beam_w_m2 * self.beam_ratio[columns]


class SunPath:
    """The day whose noon is `noon_s`. Without a location only the time from noon is known."""

    def __init__(self, site: Site, noon_s: float) -> None:
        orbit = orbit_at(noon_s)
        self.declination_deg = orbit.declination_deg
        self.set_noon(noon_s)
        self.top_w_m2 = orbit.extraterrestrial_w_m2
        self.sky: Sky | None = None
        if site.latitude_deg is not None:
            self.sky = sky_at(site, self.declination_deg, np.arange(COLUMNS), self.top_w_m2)
        self._clear_w_m2: dict[Plane, Floats] = {}

    def set_noon(self, noon_s: float) -> None:
        """Take a better estimate of the day's noon."""
        self.noon_s, self.day = noon_s, int(noon_s // DAY_S)
        self.noon_deg = noon_s % DAY_S / DAY_S * 360 - 180
        bell = self.bell()
        self.midday = bell > _MIDDAY_BELL * bell.max()

    def bell(self, noon_deg: float | None = None) -> Floats:
        """The beam on a plane that is tilted by the latitude, in suns, wherever the site is."""
        from_noon_deg = _GREENWICH_HOUR_ANGLE_DEG - (
            self.noon_deg if noon_deg is None else noon_deg
        )
        cos_declination = math.cos(math.radians(self.declination_deg))
        return np.maximum(np.cos(np.radians(from_noon_deg)), 0) * cos_declination

    def clear_w_m2(self, plane: Plane) -> Floats:
        """The light of a clear sky in a plane."""
        assert self.sky
        if plane not in self._clear_w_m2:
            self._clear_w_m2[plane] = plane_of_array_w_m2(self.sky, plane.normal)
        return self._clear_w_m2[plane]

    def transposition(self, source: Plane, target: Plane) -> Transposition:
        """How to get the light in `target` from the light in `source`."""
        assert self.sky
        overcast_w_m2 = OVERCAST_CLEARNESS * self.sky.global_w_m2
        source_view, target_view = (float(diffuse_view(each.normal)) for each in (source, target))
        source_w_m2, clear_w_m2 = source_view * overcast_w_m2, self.clear_w_m2(source)
        sees_sun = clear_w_m2 > _LEAST_CLEAR_OVER_OVERCAST * source_w_m2
        rise_w_m2 = np.where(sees_sun, clear_w_m2 - source_w_m2, np.nan)
        beam_ratio = (self.clear_w_m2(target) - target_view * overcast_w_m2) / rise_w_m2
        return Transposition(source_w_m2, target_view / source_view, beam_ratio)
