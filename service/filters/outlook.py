"""Where a filter is heading if nothing is done."""

from service.filters.store import Filter
from service.tracking.outlook import forecast_from
from solver import Forecast, InputError


def forecast_of(asset: Filter, *, running: bool = False) -> Forecast:
    """A filter's forecast from the time of its latest data, when it had not failed if `running`."""
    if asset.settings.running and not running:
        try:
            return forecast_from(asset.model, asset.belief, asset.state, running=True)
        except InputError:  # the setting is about readings, and this failure came after the last
            pass
    return forecast_from(asset.model, asset.belief, asset.state, running=running)
