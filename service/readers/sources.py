"""From a file to its records. The format is found from the content, never from a name."""

import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from service.core.errors import TooLargeError
from service.core.settings import MEGABYTE, Settings
from service.readers.grids import sheet_grids, text_grids, unicode_encoding
from service.readers.payloads import json_source
from service.readers.records import NamedColumns, Source
from service.readers.tables import Known, Table, find_table, missing_columns, table_source
from service.readers.text import marked_encoding
from solver import InputError

_JSON = re.compile(r'\s*(\{|\[\s*([\[{\]"]|[-0-9.]+\s*[],]|null|$))')


@contextmanager
def open_sources(
    path: Path, known: Known, named: NamedColumns, settings: Settings
) -> Iterator[list[Source]]:
    """The readings in a file: one source, or one for each sheet that has some."""
    with _unpacked(path, settings) as plain:
        if encoding := _json_encoding(plain):
            yield [json_source(plain, encoding, settings.max_body_mb, named)]
        else:
            tables = _tables_in(plain, known, settings)
            complete = [table for table in tables if not missing_columns(table, named)]
            yield [table_source(table, named) for table in complete or tables]


def _tables_in(path: Path, known: Known, settings: Settings) -> list[Table]:
    signature = _signature(path)
    if signature.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("", "the file is an old or protected workbook; save it as xlsx or CSV")
    if signature.startswith(b"PK\x03\x04"):
        readings = [[grid] for grid in sheet_grids(path, settings.max_upload_mb)]
    else:
        readings = [text_grids(path)]
    tables = [table for grids in readings if (table := find_table(grids, known))]
    if not tables:
        problem = "the file is empty" if not signature.strip() else "no header row was found"
        raise InputError("", f"{problem}; give a table with named columns for time and readings")
    # Sheets of notes or totals name no more than a date.
    return [table for table in tables if table.score >= 2] or [max(tables, key=lambda t: t.score)]


@contextmanager
def _unpacked(path: Path, settings: Settings) -> Iterator[Path]:
    if not _signature(path).startswith(b"\x1f\x8b"):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="posmdp-") as folder:
        plain = Path(folder) / "unpacked"
        try:
            with gzip.open(path) as packed, plain.open("wb") as out:
                while block := packed.read(MEGABYTE):
                    if out.tell() + len(block) > settings.max_upload_mb * MEGABYTE:
                        problem = f"the file unpacks to over {settings.max_upload_mb:g} MB"
                        raise TooLargeError(f"{problem}; split it, or raise POSMDP_MAX_UPLOAD_MB")
                    out.write(block)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError("", f"the gzip data are damaged ({error}); send them again") from None
        yield plain


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _json_encoding(path: Path) -> str | None:
    """How to decode the file, if it is JSON."""
    with path.open("rb") as file:
        head = file.read(4096)
    if not _JSON.match(head.decode(marked_encoding(head) or "utf-8", errors="replace")):
        return None
    if encoding := unicode_encoding(path):
        return encoding
    raise InputError("", "this JSON is not in UTF-8 or UTF-16; save or send it as UTF-8")
