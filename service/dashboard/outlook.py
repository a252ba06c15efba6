"""A forecast's times to each worse state, in words that claim no more than is known."""

from dataclasses import dataclass

from service.dashboard.rendering import figure, span
from solver import Forecast
from solver.inference import Arrival

_MOST_STATES = 12


@dataclass(frozen=True)
class Prospect:
    """Of reaching one state or a worse one."""

    state: str
    is_last: bool
    chance: float  # that it has been reached where the forecast starts
    typical: str
    spread: str


def prospects(forecast: Forecast, unit: str) -> list[Prospect]:
    """One for each state but the first."""
    states = list(forecast.probabilities)
    at_start = [forecast.probabilities[state][0] for state in states]
    found = []
    for index, state in enumerate(states[1 : _MOST_STATES + 1], start=1):
        typical, spread = in_words(forecast.time_to[state], forecast.times[0], unit)
        is_last = index == len(states) - 1
        found.append(Prospect(state, is_last, sum(at_start[index:]), typical, spread))
    return found


def in_words(arrival: Arrival, start: float, unit: str) -> tuple[str, str]:
    """The typical time, and how far off it may be. A time of `start` means "by the start"."""
    early, median, late = arrival.p10, arrival.median, arrival.p90
    if late is not None and late <= start:
        return "almost surely already", ""

    if median is None:
        typical = "not in sight"
    elif median <= start:
        typical = "possibly already"
    else:
        typical = f"in about {span(_rounded(median), unit)}"

    is_early_ahead = early is not None and early > start
    if early is not None and late is not None and is_early_ahead:
        return typical, f"{figure(_rounded(early))} to {span(_rounded(late), unit)}, 8 times in 10"
    if late is not None:
        return typical, f"within {span(_rounded(late), unit)}, 9 times in 10"
    if early is not None and is_early_ahead:
        return typical, f"within {span(_rounded(early), unit)}, 1 time in 10"
    return typical, ""


def _rounded(time: float) -> float:
    return round(time) if time >= 10 else float(f"{time:.2g}")
