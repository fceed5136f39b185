"""An I-V curve in characters, for an installer who has only a terminal."""

import numpy as np

from pvedge.measurement import Sweep

_COLUMNS, _ROWS = 60, 14
_MARGIN = 9


def draw(sweep: Sweep) -> str:
    """The measured points of a clean sweep, from zero to the highest voltage and current."""
    top_v, top_a = sweep.voltage_v.max(), sweep.current_a.max()
    columns = np.rint(sweep.voltage_v.clip(0) / top_v * (_COLUMNS - 1)).astype(int)
    rows = np.rint(sweep.current_a.clip(0) / top_a * (_ROWS - 1)).astype(int)
    canvas = np.full((_ROWS, _COLUMNS), " ")
    canvas[rows, columns] = "*"
    labels = {0: "0 A", _ROWS - 1: f"{top_a:.3g} A"}
    lines = [
        f"{labels.get(row, ''):>{_MARGIN - 1}} |{''.join(canvas[row])}".rstrip()
        for row in reversed(range(_ROWS))
    ]
    lines.append(" " * _MARGIN + "+" + "-" * _COLUMNS)
    lines.append(" " * _MARGIN + "0 V" + f"{top_v:.4g} V".rjust(_COLUMNS - 2))
    return "\n".join(lines)
