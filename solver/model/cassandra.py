"""Reading Cassandra's `.pomdp` files.

A file becomes an ordinary model document: every action takes one step, the discount factor γ
becomes the rate -ln γ, and each reward is averaged over the next state and the observation.
Costs are negated, so values are always rewards.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from solver.core.arrays import Floats
from solver.core.errors import InputError, format_value, listed
from solver.core.schema import LARGEST, SUM_TOLERANCE
from solver.model.compiled import MOST_HIDDEN_STATES

_TOKEN = re.compile(r"[:*]|[^\s:*]+")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_HEADER = re.compile(r"^\s*(states|actions|observations)\s*:\s*[^\s\[{#-]", re.MULTILINE)
_LISTS = ("states", "actions", "observations")
_KEYWORDS = frozenset({"discount", "values", "start", "T", "O", "R", *_LISTS})
_AXES = {
    "T": ("actions", "states", "states"),
    "O": ("actions", "states", "observations"),
    "R": ("actions", "states", "states", "observations"),
}
_MOST_ENTRIES = 2_500_000
_MOST_NAMES = 10_000
_MOST_WORK = 2_000_000_000

Index = tuple[int | slice, ...]


class _Token(NamedTuple):
    text: str
    line: int


def is_pomdp(text: str) -> bool:
    """Whether the text is in Cassandra's format, and not JSON or YAML."""
    return bool(_HEADER.search(text)) and not text.lstrip().startswith("{")


def parse_pomdp(
    text: str, discount: float | None = None, most: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """The model document of a `.pomdp` file. `discount` replaces the file's factor.

    A few lines can declare a vast model, so `most` states and actions are checked as they are read.
    """
    return _Parser(text, {"states": MOST_HIDDEN_STATES, **(most or {})}).document(discount)


def discount_rate(factor: float) -> float:
    """θ for a discount factor per time unit. A factor of 0 becomes one too small to matter."""
    if not 0 <= factor <= 1:
        raise InputError("discount", f"got {format_value(factor)}; give a factor from 0 to 1")
    return abs(math.log(max(factor, 1e-30)))


class _Parser:
    def __init__(self, text: str, most: Mapping[str, int]) -> None:
        self.most = most
        self.tokens = [
            _Token(word, number)
            for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1)
            for word in _TOKEN.findall(line.partition("#")[0])
        ]
        self.position = 0
        self.discount: float | None = None
        self.sign = 1.0
        self.names: dict[str, dict[str, int]] = {}
        self.start: list[_Token] = []
        self.start_kind = ""
        self.tables: dict[str, Floats] = {}
        self.row_lines: dict[str, Floats] = {}  # the line that last wrote to each row
        self.rewards: list[tuple[Index, Floats]] = []
        self.work = 0

    def document(self, discount: float | None) -> dict[str, Any]:
        while self.position < len(self.tokens):
            self.statement()
        for kind in _LISTS:
            if kind not in self.names:
                raise InputError(kind, f'the file has no "{kind}:" line; add one')
        discount = self.discount if discount is None else discount
        if discount is None:
            fix = 'add a line such as "discount: 0.95", or pass a discount'
            raise InputError("discount", f"the file gives none; {fix}")

        transitions = self.probabilities("T")
        observations = self.probabilities("O")
        labels = list(self.names["observations"])
        return {
            "states": list(self.names["states"]),
            "time_unit": "step",
            "discount_rate": discount_rate(discount),
            "initial_belief": self.initial_belief().tolist(),
            "actions": [
                {
                    "name": name,
                    "transition": transitions[a].tolist(),
                    "duration": {"type": "fixed", "value": 1},
                    "reward": self.reward(a, transitions[a], observations[a]).tolist(),
                    "observation": [
                        {
                            "type": "categorical",
                            "probabilities": dict(zip(labels, row, strict=True)),
                        }
                        for row in observations[a].tolist()
                    ],
                }
                for name, a in self.names["actions"].items()
            ],
        }

    def statement(self) -> None:
        head = self.take("a keyword")
        if head.text not in _KEYWORDS:
            known = listed(sorted(_KEYWORDS))
            raise _error(
                head, f"{format_value(head.text)} is out of place; expected one of {known}"
            )
        if head.text == "start":
            self.start_kind = self.take("").text if self.peek() in ("include", "exclude") else ""
        if (colon := self.take('":"')).text != ":":
            raise _error(colon, f'got {format_value(colon.text)}; put ":" after {head.text}')

        if head.text in _AXES:
            self.entry(head)
        elif head.text in _LISTS:
            self.declare(head, self.rest(head))
        elif head.text == "start":
            self.start = self.rest(head)
        elif head.text == "discount":
            self.discount = _number(self.take("a discount"), probability=True)
        elif (value := self.take("reward or cost")).text.removesuffix("s") in ("reward", "cost"):
            self.sign = -1.0 if value.text.startswith("cost") else 1.0
        else:
            raise _error(value, f"got {format_value(value.text)}; values are reward or cost")

    def declare(self, head: _Token, words: Sequence[_Token]) -> None:
        if head.text in self.names:
            raise _error(head, f"{head.text} are declared twice; keep one line")
        if len(words) == 1 and _NUMBER.fullmatch(count := words[0].text):
            if not (count.isdigit() and 1 <= float(count) <= _MOST_NAMES):
                raise _error(
                    words[0], f"got {format_value(count)}; give a count from 1 to {_MOST_NAMES}"
                )
            words = [_Token(str(index), head.line) for index in range(int(count))]
        if len(words) > (most := self.most.get(head.text, _MOST_NAMES)):
            raise _error(head, f"there are {len(words)} {head.text}; the limit is {most}")
        names = self.names[head.text] = {}
        for word in words:
            if word.text in names or word.text in ":*":
                raise _error(word, f"{format_value(word.text)} is repeated or no name; rename it")
            names[word.text] = len(names)

    def entry(self, head: _Token) -> None:
        axes = _AXES[head.text]
        if missing := [kind for kind in _LISTS if kind not in self.names]:
            raise _error(head, f"{head.text} comes before {listed(missing)}; declare them first")
        shape = tuple(len(self.names[kind]) for kind in axes)
        index: Index = (self.select(axes[0], self.take("an action")),)
        while self.peek() == ":" and len(index) < len(axes):
            self.position += 1
            index += (self.select(axes[len(index)], self.take(f"one of the {axes[len(index)]}")),)
        if len(shape) - len(index) > 2:
            raise _error(head, 'R needs a start state after the action; add ": *" for all')

        if head.text == "R":
            self.rewards.append((index, self.numbers(head, shape[len(index) :])))
            return
        if head.text not in self.tables:
            if math.prod(shape) > _MOST_ENTRIES:
                raise _error(head, f"{head.text} would have over {_MOST_ENTRIES:,} entries")
            self.tables[head.text] = np.zeros(shape)
            self.row_lines[head.text] = np.zeros(shape[:2])
        self.spend(np.size(self.tables[head.text][index]))
        self.tables[head.text][index] = self.distributions(head, shape[len(index) :])
        self.row_lines[head.text][index[:2]] = head.line

    def distributions(self, head: _Token, shape: tuple[int, ...]) -> Floats:
        word = self.peek()
        values: Floats
        if word == "uniform" and shape:
            values = np.full(shape[-1], 1 / shape[-1])
        elif word == "identity" and len(shape) == 2 and shape[0] == shape[1]:
            values = np.eye(shape[0])
        elif word == "reset" and head.text == "T" and len(shape) == 1:
            values = self.initial_belief()
        else:
            return self.numbers(head, shape)
        self.position += 1
        return values

    def numbers(self, head: _Token, shape: tuple[int, ...]) -> Floats:
        words = self.rest(head)
        values = [_number(word, probability=head.text != "R") for word in words]
        if len(values) != math.prod(shape):
            problem = f"this {head.text} entry has {len(values)} numbers"
            raise _error(head, f"{problem}; give {' × '.join(map(str, shape)) or 1}")
        return np.array(values).reshape(shape)

    def select(self, kind: str, word: _Token) -> int | slice:
        names = self.names[kind]
        if word.text == "*":
            return slice(None)
        if word.text in names:
            return names[word.text]
        if re.fullmatch(r"[0-9]{1,9}", word.text) and int(word.text) < len(names):
            return int(word.text)
        raise _error(
            word, f"unknown {kind[:-1]} {format_value(word.text)}; use one of {listed(names)}"
        )

    def initial_belief(self) -> Floats:
        count = len(self.names["states"])
        words = self.start
        if not words or [word.text for word in words] == ["uniform"]:
            return np.full(count, 1 / count)
        numeric = all(_NUMBER.fullmatch(word.text) for word in words)
        one_state = len(words) == 1 and (count > 1 or words[0].text == "0")
        if numeric and not one_state and not self.start_kind:
            belief = np.array([_number(word, probability=True) for word in words])
            if len(belief) != count or abs(belief.sum() - 1) > _slack(count):
                problem = f"start has {len(belief)} numbers that sum to {belief.sum():.6g}"
                raise _error(words[0], f"{problem}; give {count} that sum to 1")
        else:
            belief = np.zeros(count)
            for word in words:
                belief[self.select("states", word)] = 1
            if self.start_kind == "exclude" and not (belief := 1 - belief).any():
                raise _error(words[0], "start excludes every state; leave one in")
        return np.asarray(belief / belief.sum())

    def probabilities(self, key: str) -> Floats:
        if key not in self.tables:
            raise InputError(key, f"the file has no {key} entries; add them")
        table = self.tables[key]
        sums = table.sum(axis=2)
        for action, state in np.argwhere(np.abs(sums - 1) > _slack(table.shape[2])):
            row = (
                f"{key}: {list(self.names['actions'])[action]} : "
                f"{list(self.names['states'])[state]}"
            )
            if line := int(self.row_lines[key][action, state]):
                problem = f"the row {row} sums to {sums[action, state]:.6g}"
                raise InputError(f"line {line}", f"{problem}; make it sum to 1")
            raise InputError(key, f"no line gives the row {row}; add one")
        return np.asarray(table / sums[:, :, None])

    def reward(self, action: int, transitions: Floats, observations: Floats) -> Floats:
        """E[R | state]. One state is held at a time, as the whole table can be vast."""
        entries: list[list[tuple[Index, Floats]]] = [[] for _ in transitions]
        for (actions, states, *rest), values in self.rewards:
            if actions in (action, slice(None)):
                for row in [entries[states]] if isinstance(states, int) else entries:
                    self.spend(max(observations[tuple(rest)].size, 1000))
                    row.append((tuple(rest), values))
        expected = np.zeros(len(transitions))
        for state, row in enumerate(entries):
            table = np.zeros(observations.shape)
            for index, values in row:
                table[index] = values
            expected[state] = transitions[state] @ (table * observations).sum(axis=1)
        return self.sign * expected + 0.0

    def spend(self, entries: int) -> None:
        self.work += entries
        if self.work > _MOST_WORK:
            raise InputError("", "the file's wildcards set too many entries; use fewer of them")

    def peek(self, ahead: int = 0) -> str:
        at = self.position + ahead
        return self.tokens[at].text if at < len(self.tokens) else ""

    def take(self, expected: str) -> _Token:
        if self.position == len(self.tokens):
            raise _error(self.tokens[-1], f"the file ends here; expected {expected}")
        self.position += 1
        return self.tokens[self.position - 1]

    def rest(self, head: _Token) -> list[_Token]:
        """The words up to the next statement. A name may be a keyword that no colon follows."""
        first = self.position
        while self.peek() and not (
            (self.peek() in _KEYWORDS and self.peek(1) == ":")
            or (self.peek() == "start" and self.peek(1) in ("include", "exclude"))
        ):
            self.position += 1
        if first == self.position:
            raise _error(head, f"{head.text} is followed by no values; add them")
        return self.tokens[first : self.position]


def _slack(entries: int) -> float:
    """How far from 1 a row may sum: enough for entries rounded to two decimals, up to a point."""
    return min(SUM_TOLERANCE + 0.005 * entries, 0.021)


def _number(word: _Token, *, probability: bool) -> float:
    if not _NUMBER.fullmatch(word.text):
        raise _error(word, f"got {format_value(word.text)}; expected a number")
    value = float(word.text)
    if probability and not 0 <= value <= 1:
        raise _error(word, f"got {format_value(word.text)}; give a number from 0 to 1")
    if abs(value) > LARGEST:
        raise _error(word, f"got {format_value(word.text)}; keep it within ±{LARGEST:g}")
    return value


def _error(word: _Token, problem: str) -> InputError:
    return InputError(f"line {word.line}", problem)
