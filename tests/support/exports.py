"""One series, written as any of many systems might export it."""

import gzip
import io
import json
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import openpyxl

# A heading, the codes for good and for bad, and the option that settles them.
QUALITIES = [
    ("Quality", ["Good"], ["Bad", "Uncertain"], None),
    ("Quality", [192, 216], [0, 24, 64], "opc_da"),
    ("Quality", ["0xC0"], ["0x00", "0x18"], "opc_da"),
    ("Quality", [128], [0, 76], "opc_da"),
    ("Quality", [0, 0, 133], [1, 16], "aveva"),
    ("Quality", [0], [1], "aveva"),
    ("Quality", [1], [0], "flag"),
    ("Quality", [100], [0], "percent"),
    ("StatusCode", [0], [0x80000000, 0x40000000], "opc_ua"),
    ("Validity", [1], [0], "flag"),
]
DATES = {
    "%Y-%m-%d": None,
    "%d %b %Y": None,
    "%d/%m/%Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%y/%m/%d": "ymd",
}
# What the heading says, the zone of the times, and the filter's zone.
ZONES = [
    ("", "UTC", "UTC"),
    ("", "America/Chicago", "America/Chicago"),
    (" (UTC-05:00)", "Etc/GMT+5", "Asia/Tokyo"),
    (" [Europe/Berlin]", "Europe/Berlin", "UTC"),
]
LAYOUTS = ["tall", "named flags", "repeated flags", "time for each", "stacked"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


@dataclass
class Export:
    content: bytes
    filter_zone: str
    answers: dict  # by option: what its writer would say, if asked
    description: str  # for a failure's message


def random_export(rng, series):
    """`series` holds, for each tag, (time, value, is_good) in the order of time."""
    if rng.random() < 0.15:
        dialect = rng.choice([_kepware, _telegraf, _pi_web_api])
        return Export(json.dumps(dialect(series)).encode(), "Asia/Tokyo", {}, dialect.__name__)

    remark, zone, filter_zone = rng.choice(ZONES)
    quality, good, bad, scheme = rng.choice(QUALITIES)
    date = rng.choice(list(DATES))
    is_split = rng.random() < 0.3
    clock = rng.choice(["%H:%M", "%I:%M %p", "%H%M" if is_split else "%H:%M:%S%z"])
    times = [f"Sample Date{remark}", "Sample Time"] if is_split else [f"Timestamp{remark}"]

    def when(time):
        parts = [time.astimezone(ZoneInfo(zone)).strftime(part) for part in (date, clock)]
        return parts if is_split else [" ".join(parts)]

    cells = {
        tag: {time: [value, rng.choice(good if is_good else bad)] for time, value, is_good in each}
        for tag, each in series.items()
    }
    layout = rng.choice(LAYOUTS)
    is_newest_first = rng.random() < 0.2
    rows = _rows(rng, layout, cells, times, quality, when, is_newest_first)
    containers = ["text", "text", "text", "workbook"]
    if layout in ("tall", "named flags"):
        containers += ["json", "json lines"]
    container = rng.choice(containers)
    answers = {"quality": scheme, "date_order": DATES[date], "decimal": "comma"}
    description = f"{layout} {container}, newest first: {is_newest_first}, {rows[:4]}"
    return Export(_written(rng, container, rows), filter_zone, answers, description)


def _rows(rng, layout, cells, times, quality, when, is_newest_first):
    """The header, and the rows below it."""
    moments = sorted({time for each in cells.values() for time in each}, reverse=is_newest_first)
    blocks = {
        tag: [[*when(time), *each[time]] for time in moments if time in each]
        for tag, each in cells.items()
    }
    if layout == "tall":
        tag_name, value_name = rng.choice([("Tag", "Value"), ("Instrument", "Measured")])
        rows = [[tag, *row] for tag, block in blocks.items() for row in block]
        return [[tag_name, *times, value_name, quality], *rows]
    if layout == "stacked":
        return [row for tag, block in blocks.items() for row in ([*times, tag, quality], *block)]
    if layout == "time for each":
        blank = [""] * (len(times) + 2)
        rows = [
            [cell for block in blocks.values() for cell in (block[n] if n < len(block) else blank)]
            for n in range(max(map(len, blocks.values())))
        ]
        return [[name for tag in blocks for name in (*times, tag, quality)], *rows]
    flag = "{}." + quality if layout == "named flags" else quality
    rows = [
        [*when(time), *(cell for each in cells.values() for cell in each.get(time, ["", ""]))]
        for time in moments
    ]
    return [[*times, *(name for tag in cells for name in (tag, flag.format(tag)))], *rows]


def _written(rng, container, rows):
    if container == "workbook":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(saved := io.BytesIO())
        return saved.getvalue()
    if container == "text":
        delimiter, mark = rng.choice([",.", ";.", "\t.", ";,"])
        lines = [
            delimiter.join(str(c).replace(".", mark) if type(c) is float else str(c) for c in row)
            for row in rows
        ]
        text = "\r\n".join([*rng.choice([[], ["Wasserwerk Süd", ""]]), *lines])
    else:
        items = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
        text = json.dumps(items) if container == "json" else "\n".join(map(json.dumps, items))
    content = text.encode(rng.choice(ENCODINGS))
    return gzip.compress(content) if rng.random() < 0.2 else content


def _kepware(series):
    values = [
        {"id": tag, "v": value, "q": is_good, "t": round(time.timestamp() * 1000)}
        for tag, samples in series.items()
        for time, value, is_good in samples
    ]
    return {"values": values}


def _telegraf(series):
    metrics = [
        {
            "name": "opcua",
            "fields": {tag: value, "Quality": "Good" if is_good else "Bad"},
            "timestamp": round(time.timestamp()),
        }
        for tag, samples in series.items()
        for time, value, is_good in samples
    ]
    return {"metrics": metrics}


def _pi_web_api(series):
    def items(samples):
        return [{"Timestamp": t.isoformat(), "Value": v, "Good": good} for t, v, good in samples]

    return {"Items": [{"Name": tag, "Items": items(samples)} for tag, samples in series.items()]}
