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
from service.readers.pipeline import Input
from service.web.bodies import limited
from service.web.requests import context_of
from solver import InputError


@asynccontextmanager
async def uploaded_files(request: Request) -> AsyncIterator[list[Input]]:
    """The request's files, which lie on disk until the block ends."""
    try:
        with tempfile.TemporaryDirectory(prefix="posmdp-") as folder:
            yield await _receive(request, Path(folder))
    except OSError as error:
        fix = "free some space, or point TMPDIR elsewhere"
        raise StorageError(
            f"the upload cannot be held on disk ({error.strerror}); {fix}"
        ) from error


async def _receive(request: Request, folder: Path) -> list[Input]:
    chunks = limited(request, context_of(request).settings.max_upload_mb, "POSMDP_MAX_UPLOAD_MB")
    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        with (folder / "body").open("wb") as body:
            async for chunk in chunks:
                body.write(chunk)
        return [Input(None, folder / "body")]

    try:
        form = await MultiPartParser(request.headers, chunks, max_files=100, max_fields=100).parse()
    except (MultiPartException, ValueError) as error:
        raise InputError(
            "body", f"is not a valid multipart form ({error}); send it again"
        ) from None
    files: list[Input] = []
    try:
        for _, part in form.multi_items():
            if isinstance(part, UploadFile):
                path = folder / str(len(files))
                files.append(Input(part.filename or None, path))
                with path.open("wb") as copy:
                    await run_in_threadpool(shutil.copyfileobj, part.file, copy)
    finally:
        await form.close()
    if not files:
        raise InputError(
            "body", "the form holds no file; attach one, as with curl -F file=@export.csv"
        )
    return files
