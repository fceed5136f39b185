"""Which samples to believe, and how much: each site's own scatter sets the scale."""

from typing import NamedTuple

import numpy as np

from pvedge.fitting.residuals import Linearised
from pvedge.fitting.samples import Samples
from pvedge.measurement import Floats

# For the curve's shape (in units of the readings' errors), log irradiance and temperature in K.
_USUAL_SCATTER = np.array([1.0, 0.015, 1.5])
_LEAST_SCATTER = np.array([0.2, 0.004, 0.4])
_USUAL_COUNTS_AS = 3
_OUTLIER_SCATTERS = np.array([7.0, 6.0, 6.0])
# A low quantile stays among the good samples even when nearly half are bad.
_QUANTILE, _NORMAL_AT_QUANTILE = 0.4, np.array([0.9, 0.524, 0.524])
_SENSOR_FOOT_W_M2 = 300.0

_CELL_W_M2, _CELL_K = 100.0, 5.0
_SHARED_ERROR = 0.25


class Trust(NamedTuple):
    """Each sample's weight from 0 (an outlier) to 1, and the scatter that was found."""

    weights: Floats
    shape_scatter: float
    sensor_scatter: Floats


def judge(samples: Samples, local: Linearised, sensor_errors: Floats) -> Trust:
    """Weigh each sample by its shape, and by the sensor errors it would take to explain it."""
    across = local.by_sensors.transpose(0, 2, 1)
    normal = across @ local.by_sensors + 1e-9 * np.eye(2)
    further = -np.linalg.solve(normal, across @ local.misses[:, :, None])
    left = local.misses + (local.by_sensors @ further)[:, :, 0]
    freedom = np.count_nonzero(samples.precision, axis=1) - 2
    shape = np.sqrt((left**2).sum(axis=1) / np.maximum(freedom, 1))
    # Angle, spectrum and offset all make a sensor less telling in dim light.
    dimness = np.hypot(1, _SENSOR_FOOT_W_M2 / samples.irradiance_w_m2)
    widths = np.column_stack([dimness, np.ones(len(samples))])
    sensors = np.abs(sensor_errors + further[:, :, 0]) / widths
    scatter = np.array([_scatter(shape[freedom > 0], 0), *map(_scatter, sensors.T, (1, 2))])
    distances = np.column_stack([shape, sensors]) / (scatter * _OUTLIER_SCATTERS)
    weights = (np.fmax(1 - distances**2, 0) ** 2).prod(axis=1)
    return Trust(weights, scatter[0], scatter[1:] * widths)


def _scatter(sizes: Floats, kind: int) -> float:
    if not sizes.size:
        return float(_USUAL_SCATTER[kind])
    found = np.sort(sizes)[int(_QUANTILE * sizes.size)] / _NORMAL_AT_QUANTILE[kind]
    pooled = sizes.size * found**2 + _USUAL_COUNTS_AS * _USUAL_SCATTER[kind] ** 2
    return float(max(np.sqrt(pooled / (sizes.size + _USUAL_COUNTS_AS)), _LEAST_SCATTER[kind]))


def independence(samples: Samples) -> Floats:
    """What each sample is worth beside others taken in like conditions, whose errors it shares.

    Without this, a thousand sweeps of one morning would overrule physics about all other weather.
    """
    cells = np.round(samples.irradiance_w_m2 / _CELL_W_M2) * 1000
    cells += np.round(samples.temperature_c / _CELL_K)
    _, cell_of, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return 1 / (1 + (counts[cell_of] - 1) * _SHARED_ERROR)
