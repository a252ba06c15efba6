"""Uploaded files, raw or multipart, spooled to disk so that their size costs no memory."""

import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from service.core.errors import StorageError
from service.web.bodies import limited
from service.web.requests import context_of
from solver import InputError


@asynccontextmanager
async def uploaded_files(request: Request) -> AsyncIterator[list[tuple[str | None, Path]]]:
    """Each file's name, if it has one, and where it lies until the block ends."""
    try:
        with tempfile.TemporaryDirectory(prefix="posmdp-") as folder:
            yield await _receive(request, Path(folder))
    except OSError as error:
        fix = "free some space, or point TMPDIR elsewhere"
        raise StorageError(
            f"the upload cannot be held on disk ({error.strerror}); {fix}"
        ) from error


async def _receive(request: Request, folder: Path) -> list[tuple[str | None, Path]]:
    chunks = limited(request, context_of(request).settings.max_upload_mb, "POSMDP_MAX_UPLOAD_MB")
    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        with (folder / "body").open("wb") as body:
            async for chunk in chunks:
                body.write(chunk)
        return [(None, folder / "body")]

    try:
        form = await MultiPartParser(request.headers, chunks, max_files=100, max_fields=100).parse()
    except (MultiPartException, ValueError) as error:
        raise InputError(
            "body", f"is not a valid multipart form ({error}); send it again"
        ) from None
    files: list[tuple[str | None, Path]] = []
    try:
        for _, part in form.multi_items():
            if isinstance(part, UploadFile):
                files.append((part.filename or None, folder / str(len(files))))
                with files[-1][1].open("wb") as copy:
                    await run_in_threadpool(shutil.copyfileobj, part.file, copy)
    finally:
        await form.close()
    if not files:
        raise InputError(
            "body", "the form holds no file; attach one, as with curl -F file=@export.csv"
        )
    return files
