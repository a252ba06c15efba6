"""Rows of cells from delimited text and from workbooks."""

import csv
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from service.core.errors import TooLargeError
from service.core.settings import MEGABYTE
from service.readers.text import decodes_as, marked_encoding
from solver import InputError

Row = tuple[int, Sequence[object]]  # its number as a spreadsheet shows it, and its cells

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman")
_LONGEST_LINE = 2**20
_MOST_LINES_IN_A_CELL = 20
_MOST_CELLS = 30_000_000
_MOST_EMPTY_CELLS = 5_000_000
_CONTROL_CODE = re.compile(rb"[\x01-\x08\x0e-\x1f]")


@dataclass(frozen=True)
class Grid:
    """One way to read a file as rows. It can be read more than once."""

    rows: Callable[[], Iterator[Row]]
    description: str
    sheet: str | None = None  # its name in a workbook


def unicode_encoding(path: Path) -> str | None:
    """A text file's Unicode encoding; None for a code page. Raises `InputError` for binary data."""
    with path.open("rb") as file:
        head = file.read(4096)
        encoding = marked_encoding(head)
        # Loggers pad their fields with zero bytes, but write no other control codes.
        is_binary = _CONTROL_CODE.search(head) or not re.search(rb"[\r\n]", head)
        if encoding is None and b"\0" in head and is_binary:
            raise InputError("", "zero bytes show that this is not text; export it as CSV or xlsx")
        if decodes_as(file, encoding or "utf-8"):
            return encoding or "utf-8"
    if encoding:
        raise InputError("", f"the file is marked as {encoding} but is cut off or damaged")
    return None


def text_grids(path: Path) -> list[Grid]:
    """The ways that a text file might be meant, likeliest first. Its header will tell."""
    unicode = unicode_encoding(path)
    encodings = [unicode] if unicode else _code_pages(path)
    with path.open(encoding=encodings[0], errors="replace") as file:
        declared = re.fullmatch(
            r'"?sep=(.)"?[,;\s]*', file.readline(100), re.IGNORECASE | re.DOTALL
        )
    delimiters = list(_DELIMITERS)
    if declared and declared[1] not in '"\r\n':
        delimiters = [declared[1]]
    return [
        Grid(
            partial(_text_rows, path, encoding, delimiter),
            f"text in {encoding.removesuffix('-sig')}, "
            f"split at {_DELIMITERS.get(delimiter, delimiter)}",
        )
        for encoding in encodings
        for delimiter in delimiters
    ]


def spaced_grid(path: Path) -> Grid:
    """A text file as columns between runs of spaces."""
    encoding = unicode_encoding(path) or _CODE_PAGES[0]
    return Grid(partial(_text_rows, path, encoding, " "), "text split at spaces")


def _code_pages(path: Path) -> list[str]:
    with path.open("rb") as file:
        guesses = [match.encoding for match in islice(from_bytes(file.read(2**16)), 3)]
    return list(dict.fromkeys([*_CODE_PAGES, *guesses]))


def _text_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        lines = iter(lambda: file.readline(_LONGEST_LINE), "")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        done = 0
        width = 2
        try:
            for cells in reader:
                if reader.line_num > done + 1 and _swallowed_rows(cells, delimiter, width):
                    raise csv.Error
                yield done + 1, [cell.strip().strip("\0") for cell in cells]
                done = reader.line_num
                width = len(cells) or width
        except csv.Error:
            problem = (
                "a quotation mark is never closed, or a cell is far too long; correct the file"
            )
            raise InputError(f"row {done + 1}", problem) from None


def _swallowed_rows(cells: Sequence[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines is a runaway quotation, and not a remark or a heading."""
    further = [line for cell in cells for line in cell.splitlines()[1:]]
    like_rows = any(line.count(delimiter) >= max(width - 1, 1) for line in further)
    return like_rows or len(further) > _MOST_LINES_IN_A_CELL


def sheet_grids(path: Path, megabytes: float) -> list[Grid]:
    """A grid for each sheet of an xlsx workbook that is not empty."""
    try:
        _check_workbook_size(path, megabytes)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            "", f"the file is not a readable xlsx workbook ({error}); save it again"
        ) from None
    return [
        Grid(partial(_sheet_rows, sheet), f"sheet {sheet.name} of a workbook", sheet.name)
        for sheet in sheets
        if sheet.end is not None
    ]


def _sheet_rows(sheet: CalamineSheet) -> Iterator[Row]:
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        yield number, [cell.strip() if isinstance(cell, str) else cell for cell in cells]


def _check_workbook_size(path: Path, megabytes: float) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away could exhaust memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > megabytes * MEGABYTE:
            raise TooLargeError(f"the workbook unpacks to over {megabytes:g} MB; export it as CSV")
        spanned = filled = 0  # in all sheets, since they are held at once
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                columns = rows = 0
                with archive.open(name) as sheet:
                    while block := sheet.read(MEGABYTE):
                        places = re.findall(rb'c r="([A-Z]{1,3})([0-9]{1,7})"', block)
                        filled += len(places)
                        letters = {letters for letters, _ in places}
                        columns = max([columns, *map(_column_number, letters)])
                        rows = max([rows, *(int(row) for _, row in places[-1:])])
                spanned += rows * columns
                if spanned > min(_MOST_CELLS, _MOST_EMPTY_CELLS + 10 * filled):
                    problem = f"the sheets span {spanned:,} cells, one {rows:,} rows by {columns:,}"
                    raise TooLargeError(f"{problem}; delete stray cells, or export it as CSV")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
