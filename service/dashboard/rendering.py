"""Templates, and how they write figures and times. All text is escaped."""

from datetime import UTC, datetime
from itertools import accumulate
from typing import Any
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from service.dashboard.cookies import form_token
from service.dashboard.navigation import NAVIGATION
from service.web.requests import context_of

_ALARMS = {"outlet_max": "outlet very high", "outlet_95": "outlet high", "stale_data": "no data"}
_SPANS = ((86_400 * 365, "year"), (86_400, "day"), (3600, "hour"), (60, "minute"))


def words(name: str) -> str:
    """A name with spaces for its underscores."""
    return name.replace("_", " ")


def alarm_name(code: str) -> str:
    """What operators call an alarm."""
    return _ALARMS.get(code, words(code))


def figure(value: float | None) -> str:
    """A whole number if it is large, three digits if it is small, and a dash for none."""
    if value is None:
        return "–"
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}").replace("-", "−")


def percent(share: float, digits: int = 0) -> str:
    """A share from 0 to 1, as a percentage."""
    return f"{share:.{digits}%}"


def span(count: float | None, unit: str) -> str:
    """A count with its unit, as in "3 days"."""
    return "–" if count is None else f"{figure(count)} {unit}{'' if figure(count) == '1' else 's'}"


def relative(moment: datetime) -> str:
    """As in "in 3 hours" or "2 days ago"."""
    seconds = (moment - datetime.now(UTC)).total_seconds()
    for length, unit in _SPANS:
        if abs(seconds) >= (2 if unit != "minute" else 1) * length:
            distance = span(round(abs(seconds) / length), unit)
            return f"in {distance}" if seconds > 0 else f"{distance} ago"
    return "just now"


def local(moment: datetime, zone: str = "UTC") -> str:
    """To the minute, with the zone's abbreviation."""
    return f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"


def shade(index: int, count: int) -> str:
    """From light for the best state to dark for the worst, which needs no colour vision."""
    depth = index / max(count - 1, 1)
    light, dark = (0xCF, 0xE8, 0xF5), (0x08, 0x1D, 0x45)
    return "#" + "".join(
        f"{round(a + (b - a) * depth):02x}" for a, b in zip(light, dark, strict=True)
    )


def segments(belief: dict[str, float]) -> list[dict[str, Any]]:
    """Where each state's part of a bar starts, how wide it is, and its colour."""
    ends = accumulate(belief.values())
    return [
        {"state": state, "share": share, "start": end - share, "fill": shade(index, len(belief))}
        for index, ((state, share), end) in enumerate(zip(belief.items(), ends, strict=True))
    ]


def url(*parts: str, **query: object) -> str:
    """A dashboard address, with each part escaped and empty parameters left out."""
    path = "".join(f"/{quote(part, safe='')}" for part in ("ui", *parts)) if parts else "/"
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {
    f.__name__: f for f in (words, alarm_name, figure, percent, span, relative, local, segments)
}
_templates.globals |= {"url": url, "navigation": NAVIGATION}


def render(request: Request, template: str, **values: Any) -> HTMLResponse:
    """A page, which also knows who is signed in and the token for its forms."""
    caller = request.scope.get("caller")
    page = _templates.get_template(template).render(
        user=caller,
        may=lambda scope: caller is not None and caller.may(scope),
        token=form_token(request.scope["cookie"]),
        current_path=request.url.path,
        demo=context_of(request).settings.demo,
        **values,
    )
    return HTMLResponse(page.encode(errors="replace"))
