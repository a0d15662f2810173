"""Ticks along x whose labels do not touch."""

from typing import Any, cast

import numpy as np
from matplotlib.ticker import AutoLocator

_MOST_STEPS = 9  # as in Matplotlib
_LETTER = 0.65  # a digit's width, relative to the font's size
_GAP = 1.5  # between two labels, in digits


class RoomyLocator(AutoLocator):
    """Matplotlib's own ticks leave room for about four digits. These leave room for their labels."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis = cast(Any, self.axis)
        digit = _LETTER * axis.get_major_ticks(1)[0].label1.get_size() * axis.figure.dpi / 72
        for steps in range(int(np.clip(axis.get_tick_space(), 1, _MOST_STEPS)), 0, -1):
            self.set_params(nbins=steps)
            ticks = super().tick_values(vmin, vmax)
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if (ticks[1] - ticks[0]) * axis.axes.bbox.width >= (longest + _GAP) * digit * abs(vmax - vmin):
                break
        return ticks
