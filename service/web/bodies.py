"""Reading request bodies without trusting their length."""

from collections.abc import AsyncGenerator

from fastapi import Request

from service.core.errors import TooLargeError
from service.core.settings import MEGABYTE, Settings


async def limited(request: Request, megabytes: float, setting: str) -> AsyncGenerator[bytes, None]:
    """The body's chunks, up to a limit that holds whether or not a length was declared."""
    most, received = megabytes * MEGABYTE, 0
    declared = request.headers.get("content-length", "")
    if not (declared.isdecimal() and float(declared) > most):
        async for chunk in request.stream():
            if (received := received + len(chunk)) > most:
                break
            yield chunk
        else:
            return
    raise TooLargeError(f"the body is over {megabytes:g} MB; send less at once, or raise {setting}")


async def read_body(request: Request, settings: Settings) -> bytes:
    """A body that is held in memory, as against an upload."""
    chunks = limited(request, settings.max_body_mb, "POSMDP_MAX_BODY_MB")
    return b"".join([chunk async for chunk in chunks])
