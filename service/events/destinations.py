"""Where a webhook may send. Errors name only the host, since a URL's path is often a secret."""

from collections.abc import Collection

import httpx

from solver import InputError
from solver.core import format_value

_USUAL_PORTS = {"http": 80, "https": 443}


def allowed_url(text: str, hosts: Collection[str]) -> httpx.URL:
    """The URL as it will be called, or `InputError`. Each of `hosts` may name a port too."""
    try:
        url = httpx.URL(text)
        names = {url.host, url.raw_host.decode()}
    except (httpx.InvalidURL, ValueError):
        raise InputError("url", "is not a URL; give one such as https://HOST/PATH") from None
    if url.scheme not in _USUAL_PORTS or not url.host:
        raise InputError("url", "should begin with https:// or http://, and a host")
    if url.userinfo:
        raise InputError("url", "holds a user or password; send an Authorization header instead")
    port = _USUAL_PORTS[url.scheme] if url.port is None else url.port
    if not 0 < port < 2**16:
        raise InputError("url", "has an impossible port; use one from 1 to 65535")

    written = {f"[{name}]" if ":" in name else name for name in names}
    entries = names | written | {f"{name}:{port}" for name in written}
    if entries.isdisjoint(hosts):
        problem = f"host {format_value(url.host)}, at port {port}, is not allowed"
        raise InputError("url", f"{problem}; add it to POSMDP_WEBHOOK_HOSTS, for workers too")
    return url


def origin_of(text: str) -> str:
    """The scheme, host and port of a URL that `allowed_url` has taken."""
    url = httpx.URL(text)
    return f"{url.scheme}://{url.netloc.decode()}"
