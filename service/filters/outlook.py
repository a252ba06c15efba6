"""Where a filter is heading if nothing is done."""

from functools import partial

from service.core.clock import unit_of
from service.filters.store import Filter
from service.tracking.timeline import moves_continuously
from solver import Forecast, InputError, forecast


def forecast_of(asset: Filter) -> Forecast:
    """From the time of its latest data.

    Without ageing, a filter's belief is of the moment when its running action began. The time
    that has passed since, and the latest reading, count all the same.
    """
    state = asset.state
    if state is None or moves_continuously(asset.model):
        return forecast(asset.model, asset.belief)
    if state.action not in asset.model.action_names:  # a newer version has dropped it
        return forecast(asset.model, asset.belief)

    elapsed = (state.time - state.began - state.paused) / unit_of(asset.model)
    under_way = partial(forecast, asset.model, asset.belief, action=state.action, elapsed=elapsed)
    try:
        return under_way(reading=state.reading)
    except InputError:  # the timeline will leave this reading out too
        return under_way()
