"""Limits on the outlet. They are checked against raw samples, whatever the model believes."""

import numpy as np

from service.readers.samples import Samples
from service.tracking.settings import Limits
from solver.core import Ints, Notice

_SHARE_ABOVE_OUTLET_95 = 0.05


def outlet_alarms(
    outlet: Samples, firsts: Ints, lasts: Ints, limits: Limits
) -> list[list[Notice] | None]:
    """The alarms of each window from `firsts` to `lasts`; None for one with no sample."""
    starts = np.searchsorted(outlet["time"], firsts)
    ends = np.searchsorted(outlet["time"], lasts, side="right")
    sizes = (ends - starts).tolist()
    alarms: list[list[Notice] | None] = [[] if size else None for size in sizes]
    for code, limit, allowed_share in (
        ("outlet_max", limits.outlet_max, 0),
        ("outlet_95", limits.outlet_95, _SHARE_ABOVE_OUTLET_95),
    ):
        if limit is None:
            continue
        above_so_far = np.append(0, np.cumsum(outlet["value"] > limit))
        counts = (above_so_far[ends] - above_so_far[starts]).tolist()
        for raised, count, size in zip(alarms, counts, sizes, strict=True):
            if raised is not None and count > allowed_share * size:
                how_often = f"in {count} of the window's {size} samples"
                raised.append(Notice(code, f"the outlet was above {limit:g} NTU {how_often}"))
    return alarms
