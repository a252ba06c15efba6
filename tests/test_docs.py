"""The manual's links lead somewhere, and its examples give the answers that it shows."""

import json
import re
import shutil

import pytest

from service.events.outbox import DATA_KEYS
from solver import Model
from tests.support import ROOT, thorough
from tests.support.processes import run_as_written

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def prose_of(page):
    return BLOCK.sub("", page.read_text())


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_broken(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not target.exists():
        return True
    return bool(anchor) and anchor not in anchors_of(target)


def blocks_of(name, language):
    blocks = BLOCK.findall((ROOT / "docs" / name).read_text())
    return [text for kind, text in blocks if kind == language]


def shortened_like(shown, answer):
    """The answer with only the keys and digits that the manual shows. A text may end in "…"."""
    if isinstance(shown, dict):
        return {key: shortened_like(value, answer[key]) for key, value in shown.items()}
    if isinstance(shown, list):
        return [shortened_like(*pair) for pair in zip(shown, answer, strict=True)]
    if isinstance(shown, str) and shown.endswith("…"):
        return shown
    if isinstance(answer, float):
        return pytest.approx(answer, rel=1e-3, abs=1e-3)
    return answer


def last_answer(output):
    """Curl prints answers with nothing between them."""
    decoder = json.JSONDecoder()
    answer, end = decoder.raw_decode(output)
    while end < len(output):
        answer, end = decoder.raw_decode(output, end)
    return answer


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page))
    assert [link for link in links if is_broken(link, page)] == []


def test_the_model_pages_document_takes_the_keys_that_the_page_adds():
    example, terms = map(json.loads, blocks_of("model.md", "json"))
    rewards = re.findall(r'`("\w+_reward": .*?)`', prose_of(ROOT / "docs/model.md"))
    model = Model(example | terms | json.loads(f"{{{', '.join(rewards)}}}"))
    assert model.document.entry_reward == [0, 0, -5000]
    assert model.document.terminal_reward == [800, 300, 0]
    assert list(model.covariates.names) == ["turbidity_in", "temperature"]


def test_templates_take_every_key_that_the_events_page_lists():
    page = prose_of(ROOT / "docs/events.md")
    cells = re.findall(r"^\| `\w+\.\w+` \|.*\|(.*)\|$", page, re.MULTILINE)
    assert {"message", *re.findall(r"`(\w+)`", "".join(cells))} == set(DATA_KEYS)


@thorough
@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_examples_give_the_answers_shown(processes, tmp_path):
    """One server takes all pages, as a reader's would. JSON after an `sh` block is its answer."""
    server = processes.serve(f"sqlite:///{tmp_path}/posmdp.db")
    server.said("the policy for rgf-daily is ready")
    (tmp_path / "orders.csv").write_text(blocks_of("work.md", "text")[0])
    for name in ("api.md", "scada.md", "work.md", "alarms.md", "events.md", "fitting.md"):
        output = None
        compared = 0
        for language, text in BLOCK.findall((ROOT / "docs" / name).read_text()):
            if language == "json" and output:
                shown = json.loads(text)
                assert shown == shortened_like(shown, last_answer(output)), name
                compared += 1
            output = run_as_written(text, server, tmp_path) if language == "sh" else None
        assert compared, name
