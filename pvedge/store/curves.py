"""A curve's points as a few bytes each.

Each axis is rounded to the decimal place that keeps six significant digits of its largest value,
which is exact for what instruments report. The differences between neighbours are small integers
and deflate well. A curve that this would misrepresent is stored as plain doubles.
"""

import math
import struct
import zlib

import numpy as np

from pvedge.measurement import Floats

_DOUBLES, _DECIMAL = 0, 1
_HEADER = struct.Struct("<Bbb")
_SIGNIFICANT_DIGITS = 6
_MAX_PLACES = 18
_WILD_RATIO = 20


def encode_curve(voltage_v: Floats, current_a: Floats) -> bytes:
    """Pack the points, in their order. The two axes have the same length."""
    voltage_places, current_places = _decimal_places(voltage_v), _decimal_places(current_a)
    if voltage_places is None or current_places is None:
        doubles = np.concatenate([voltage_v, current_a]).astype("<f8")
        return _HEADER.pack(_DOUBLES, 0, 0) + zlib.compress(doubles.tobytes())
    counts = np.rint([voltage_v * 10.0**voltage_places, current_a * 10.0**current_places])
    steps = np.diff(counts, prepend=0.0).astype(np.int32)
    # Folding the sign into the lowest bit, and grouping bytes by rank, leaves long runs of zeros.
    folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")
    planes = folded.view(np.uint8).reshape(2, -1, 4).transpose(2, 0, 1)
    return _HEADER.pack(_DECIMAL, voltage_places, current_places) + zlib.compress(planes.tobytes())


def decode_curve(points: bytes) -> tuple[Floats, Floats]:
    """The voltages and currents. Raises ValueError if the bytes are damaged."""
    try:
        form, voltage_places, current_places = _HEADER.unpack_from(points)
        data = zlib.decompress(points[_HEADER.size :])
    except (struct.error, zlib.error, TypeError) as error:
        raise ValueError(f"a stored curve is damaged: {error}") from None
    if form == _DOUBLES:
        voltage_v, current_a = np.frombuffer(data, "<f8").reshape(2, -1).copy()
        return voltage_v, current_a
    planes = np.frombuffer(data, np.uint8).reshape(4, -1)
    folded = planes.T.copy().view("<i4").reshape(2, -1)
    counts = np.cumsum((folded >> 1) ^ -(folded & 1), axis=1)
    return counts[0] / 10.0**voltage_places, counts[1] / 10.0**current_places


def _decimal_places(values: Floats) -> int | None:
    """The fewest places that lose nothing of six digits, or None if doubles are needed."""
    sizes = np.abs(values)
    largest = float(sizes.max(initial=0.0))
    if not sizes.size or not math.isfinite(largest):
        return None
    if largest == 0:
        return 0
    places = _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest))
    if not 0 <= places <= _MAX_PLACES:
        return None
    scaled = values * 10.0**places
    counts = np.rint(scaled)
    # One wild point must not cost the others their digits.
    if np.count_nonzero(sizes * _WILD_RATIO > largest) * 4 < sizes.size:
        exact = np.abs(scaled - counts).max() < 1e-6
        if not exact:
            return None
    common = int(np.gcd.reduce(counts.astype(np.int64)))
    while places > 0 and common % 10 == 0:
        places, common = places - 1, common // 10
    return places
