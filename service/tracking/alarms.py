"""Limits on the outlet. They are checked against its samples, whatever the model believes."""

from service.tracking.settings import Limits
from service.tracking.weights import Weighted
from solver.core import Notice

_SHARE_ABOVE_OUTLET_95 = 0.05


def outlet_alarms(outlet: Weighted, limits: Limits) -> list[Notice]:
    """The alarms of one window."""
    alarms = []
    if limits.outlet_max is not None and (outlet.sampled > limits.outlet_max).any():
        alarms.append(_alarm("outlet_max", limits.outlet_max, outlet))
    if limits.outlet_95 is not None:
        above = outlet.weights[outlet.values > limits.outlet_95].sum()
        if above > _SHARE_ABOVE_OUTLET_95 * outlet.weights.sum():
            alarms.append(_alarm("outlet_95", limits.outlet_95, outlet))
    return alarms


def _alarm(code: str, limit: float, outlet: Weighted) -> Notice:
    if code == "outlet_max" or outlet.is_polled:
        count = (outlet.sampled > limit).sum()
        how_often = f"in {count} of the window's {len(outlet.sampled)} samples"
    else:
        share = outlet.weights[outlet.values > limit].sum() / outlet.weights.sum()
        how_often = f"for {share:.1%} of the window's time"
    return Notice(code, f"the outlet was above {limit:g} NTU {how_often}")
