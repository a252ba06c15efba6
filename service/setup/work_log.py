"""A work log, read as an import reads it, with a person saying what its words mean."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from service.core.errors import TooLargeError
from service.core.settings import Settings
from service.filters.store import Binding, Filter
from service.ingest.work_rows import WorkRow, WorkRowReader
from service.models.versions import ModelVersion
from service.readers.names import as_text, fold
from service.readers.pipeline import Input
from service.readers.records import UnreadableError
from service.readers.work_statuses import is_ticked, progress_of
from service.readers.work_tables import WorkTable, read_work_tables
from service.setup.answers import Answers, FilterColumns, WorkKind, WorkMeanings
from service.setup.template import TEMPLATE
from service.setup.vocabulary import filter_in, work_kind_in
from service.tracking.settings import FilterSettings
from solver import InputError, Model
from solver.core import format_value

_MOST_WORDS = 300  # of each sort, that a person is asked about
_MOST_FAULTS = 20


@dataclass
class WorkLog:
    """What the log holds under `meanings`: those that were given, and suggestions for the rest."""

    meanings: WorkMeanings
    problem: str | None = None
    headings: list[str] = field(default_factory=list)
    filter_counts: Counter[str] = field(default_factory=Counter)  # rows, by their words
    kind_counts: Counter[str] = field(default_factory=Counter)
    status_counts: Counter[str] = field(default_factory=Counter)
    rows: list[WorkRow] = field(default_factory=list)  # that count, by time and each job once
    left_out: int = 0
    faults: list[str] = field(default_factory=list)  # the first few reasons
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def counts(self) -> Counter[str]:
        """Of the jobs that count, by their kind."""
        return Counter(row.entry.action for row in self.rows)


def read_work_log(inputs: Sequence[Input], answers: Answers, settings: Settings) -> WorkLog:
    """An empty log if there are no files. A refusal becomes its `problem`."""
    log = WorkLog(WorkMeanings(options=answers.work.options))
    try:
        if inputs:
            _read(log, inputs, answers, settings)
    except (InputError, TooLargeError) as error:
        log.problem = str(error)
        log.rows = []
    return log


def _read(log: WorkLog, inputs: Sequence[Input], answers: Answers, settings: Settings) -> None:
    assert answers.assignment is not None
    filters = answers.assignment.filters
    fleet = _unsaved_fleet(filters, answers.reading.timezone)
    options = answers.work.options
    if len(filters) == 1:
        options = options.model_copy(update={"filter": filters[0].name})
    known = WorkRowReader(fleet, options).known
    found = read_work_tables(inputs, known, options.conventions(), settings)
    log.headings = list(dict.fromkeys(name for t in found.tables for name in t.columns.names))
    log.warnings = found.warnings
    for table, _, cells in _rows(found.tables):
        _count_words(log, table, cells)
    log.meanings = _meanings(log, answers.work, filters)

    # With any status named as done, the reader takes the other unknown ones as not done.
    done = ["done", *(status for status, is_done in log.meanings.statuses.items() if is_done)]
    reader = WorkRowReader(fleet, options.model_copy(update={"done_status": done}))
    faults = [(number, fault) for table in found.tables for number, fault in table.faults.items()]
    jobs: dict[tuple[int, str, str], WorkRow] = {}
    for table, number, cells in _rows(found.tables):
        try:
            row = reader.read_as(table, number, cells, *_named_work(table, cells, log.meanings))
        except UnreadableError as error:
            faults.append((number, str(error)))
            continue
        job = (row.time, row.filter, row.entry.action)
        if job in jobs:
            faults.append((number, "an earlier row has the same filter, work and time"))
        jobs.setdefault(job, row._replace(written_as=_words(cells[table.columns.action])))
    log.rows = [jobs[job] for job in sorted(jobs)]
    log.left_out = len(faults)
    log.faults = [f"row {number}: {fault}" for number, fault in faults[:_MOST_FAULTS]]
    notes = [note for table in found.tables for note in table.understood]
    log.understood = list(dict.fromkeys([*notes, *reader.understood]))
    log.warnings += reader.warnings


def _unsaved_fleet(filters: Sequence[FilterColumns], timezone: str) -> dict[str, Filter]:
    model = Model.example(TEMPLATE)
    version = ModelVersion("", TEMPLATE, 0, "", model)
    binding = Binding(version, None, version)
    settings = FilterSettings(timezone=timezone)
    return {
        each.name: Filter(0, each.name, binding, False, settings, model.initial_belief)
        for each in filters
    }


def _rows(tables: Sequence[WorkTable]) -> Iterator[tuple[WorkTable, int, Sequence[object]]]:
    return ((table, number, cells) for table in tables for number, cells in table.rows)


def _words(cell: object) -> str:
    return "".join(filter(str.isprintable, " ".join(as_text(cell).split())))[:200]


def _kind_words(cell: object) -> str:
    """Descriptions that differ only in a number, such as a filter's, are one kind of work."""
    words = _words(cell)
    return re.sub(r"(?<![^\W\d])\d+\b", "#", words) if re.search(r"[^\W\d] ", words) else words


def _count_words(log: WorkLog, table: WorkTable, cells: Sequence[object]) -> None:
    columns = table.columns
    if columns.filter is not None and (words := _words(cells[columns.filter])):
        log.filter_counts[words] += 1
    if words := _kind_words(cells[columns.action]):
        log.kind_counts[words] += 1
    if columns.status is not None and (words := _words(cells[columns.status])):
        is_known = progress_of(words) is not None or is_ticked(words) is False
        if not is_known:
            log.status_counts[words] += 1


def _meanings(log: WorkLog, given: WorkMeanings, filters: Sequence[FilterColumns]) -> WorkMeanings:
    names = {None, *(each.name for each in filters)}
    said = {words: name for words, name in given.filters.items() if name in names}
    kinds: dict[str, WorkKind | None] = {
        words: given.kinds.get(words, work_kind_in(words)) for words in log.kind_counts
    }
    owners = {
        words: said[words] if words in said else _likely_filter(words, filters)
        for words in log.filter_counts
    }
    statuses = {
        words: given.statuses.get(words, bool(is_ticked(words))) for words in log.status_counts
    }
    if max(len(kinds), len(owners), len(statuses)) > _MOST_WORDS:
        problem = f"the log has over {_MOST_WORDS} different assets, kinds of work or statuses"
        fix = "export only the filters' work, or set action_column to a column of fewer kinds"
        raise TooLargeError(f"{problem}; {fix}")
    return WorkMeanings(options=given.options, filters=owners, kinds=kinds, statuses=statuses)


def _likely_filter(words: str, filters: Sequence[FilterColumns]) -> str | None:
    """The one of that name, or else the only one with that number."""
    for each in filters:
        if fold(words) in (fold(each.name), fold(each.outlet)):
            return each.name
    mention = filter_in(f"Filter {words}" if words.isdecimal() else words)
    if mention is None:
        return None
    numbered = [
        each.name
        for each in filters
        if (own := filter_in(each.name) or filter_in(each.outlet)) and own.number == mention.number
    ]
    return numbered[0] if len(numbered) == 1 else None


def _named_work(
    table: WorkTable, cells: Sequence[object], meanings: WorkMeanings
) -> tuple[str, WorkKind]:
    """Our names for the row's filter, which is blank if it names none, and for its work."""
    columns = table.columns
    kind = meanings.kinds.get(_kind_words(cells[columns.action]))
    if kind is None:
        raise UnreadableError(f"{format_value(_words(cells[columns.action]))} does not count")
    words = "" if columns.filter is None else _words(cells[columns.filter])
    name = meanings.filters.get(words, "")
    if name is None:
        raise UnreadableError(f"{format_value(words)} is none of these filters")
    return name, kind
