"""Input at the stated limits and past them, sent to one server that may take 1 GB.

For each: the answer, its time, the longest wait of `/health` meanwhile, and the server's peak
memory. The server is killed as soon as it is seen over the cap, as a container's would be.
Arguments choose cases by a part of their names.
"""

import gzip
import json
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import sqlalchemy as sa

from benchmarks.timing import peak_megabytes, timed
from service.storage.database import Database
from service.storage.tables import events
from tests.support.databases import new_database
from tests.support.large import ladder_file, wearing_model
from tests.support.processes import Process, Processes, job_reaches

CAP_MB = 1024
FULL = 16 * 2**20 - 1000
OBSERVATIONS = 87_600
READING = {"action": "do_nothing", "elapsed": 1, "turbidity_ratio": 0.1}
POMDP = "states: 2 actions: 1 observations: 1\n"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
MULTIPART = {"Content-Type": "multipart/form-data; boundary=b"}

Case = tuple[str, Callable[[], str]]


def filled(before: str, item: str, after: str) -> bytes:
    """A body of the largest size."""
    return (before + item * (FULL // len(item)) + after).encode()


def jumping_model(states: int, actions: int, row: Callable[[int], object]) -> bytes:
    matrix = [row(state) for state in range(states)]
    action = {"transition": matrix, "duration": {"type": "fixed", "value": 1}}
    document = {
        "states": [str(state) for state in range(states)],
        "discount_rate": 0.01,
        "observation": "none",
        "actions": [action | {"name": f"a{number}"} for number in range(actions)],
    }
    return json.dumps(document, separators=(",", ":")).encode()


def cases(client: httpx.Client, url: str) -> Iterator[Case]:
    def request(method: str, path: str, body: bytes = b"", **options: object) -> Callable[[], str]:
        def send() -> str:
            with client.stream(method, path, content=body, **options) as response:
                size = sum(map(len, response.iter_raw()))
            return f"{response.status_code}, {size / 1e6:.1f} MB"

        return send

    def together(send: Callable[[], str], count: int) -> Callable[[], str]:
        def send_all() -> str:
            with ThreadPoolExecutor(count) as pool:
                answers = [pool.submit(send) for _ in range(count)]
            return " ".join(sorted({answer.result()[:3] for answer in answers}))

        return send_all

    decide = f"/v1/policies/{client.get('/v1/models/rgf').json()['policy_id']}/decide"
    client.put("/v1/filters/F1", json={"model": "rgf"})
    yield "form of 16 MB", request("POST", "/ui/sign-in", filled("", "a=%41&", ""), headers=FORM)
    yield "form at its limit", request("POST", "/ui/sign-in", b"a=" + b"%41" * 87_000, headers=FORM)
    belief = request("POST", decide, filled('{"belief":[', "0,", "1]}"))
    yield "belief of 16 MB", belief
    yield "belief of 16 MB, 40 at once", together(belief, 40)
    faulty = b'{"belief":[' + b'"x",' * 24_000 + b"1]}"
    yield "belief of 24,000 faults", request("PUT", "/v1/filters/F1", faulty)
    yield "name of 16 MB", request("PUT", "/v1/filters/F1", filled('{"model":"', "[", '"}'))
    yield "nesting of 16 MB", request("PUT", "/v1/filters/F1", filled("", "[", ""))
    yield "body of 64 MB", request("PUT", "/v1/filters/F1", b" " * 2**26)

    for name, body in {
        "empty lists": lambda: filled('{"states":[', "[],", "[]]}"),
        "nested lists": lambda: filled('{"states":[', "[[[[[[[[]]]]]]]],", "[]]}"),
        "empty objects": lambda: filled('{"actions":[', "{},", "{}]}"),
        "objects within the limit": lambda: filled('{"actions":[', '{"ab":1,"c":2},', "{}]}"),
        "keys": lambda: json.dumps(
            {"initial_belief": dict.fromkeys(range(1_100_000), "")}
        ).encode(),
        "faults": lambda: filled('{"states":[', "0,", "0]}"),
        "names": lambda: filled('{"states":[', '"ab",', '"a"]}'),
        "pomdp lines": lambda: filled("states: 2", "\n", ""),
        "pomdp rewards": lambda: filled(POMDP, "R:0:0:0:0 1\n", ""),
        "pomdp rewards at their limit": lambda: (POMDP + "R:0:0:0:0 1\n" * 500_000).encode(),
        "pomdp moves": lambda: filled(POMDP.replace("2", "2000"), "T:0:0:0 1\n", ""),
        "pomdp numbers": lambda: filled(POMDP + "T: 0\n", "0 ", ""),
    }.items():
        yield f"model of 16 MB of {name}", request("PUT", "/v1/models/bad", body())

    for name, body in {
        "wear 500 x 100": lambda: json.dumps(wearing_model(500, 100)).encode(),
        "dense 500 x 32": lambda: jumping_model(
            500, 32, lambda i: [int(i == j) for j in range(500)]
        ),
        "sparse 10,000 x 100": lambda: jumping_model(10_000, 100, lambda i: {str(i): 1}),
        "pomdp 10,000": lambda: ladder_file(10_000).encode(),
    }.items():
        model = name.split()[0]
        yield f"{name}: store", request("PUT", f"/v1/models/{model}", body())
        yield f"{name}: show", request("GET", f"/v1/models/{model}")
        yield f"{name}: page", request("GET", f"/ui/models/{model}")
    yield "list: API", lambda: every_page(client, "/v1/models")
    yield "list: dashboard", request("GET", "/ui/models")

    row = '{"filter":"F1","time":1700000000,"turbidity_ratio":0.1},'
    for name, body in {
        "rows": lambda: filled("[", row, "{}]"),
        "empty lists": lambda: filled("[", "[],", "[]]"),
        "empty objects": lambda: filled("[", "{},", "{}]"),
        "numbers": lambda: filled("[", "0,", "0]"),
        "one line": lambda: filled("time,", "a,", "b\n1,2"),
        "gzip past the limit": lambda: gzip.compress(b"1,2\n" * 2**22) * 40,
    }.items():
        yield f"readings: {name}", request("POST", "/v1/readings", body())
    head = filled("--b\r\n", "a", "")
    yield "readings: endless part header", request("POST", "/v1/readings", head, headers=MULTIPART)
    table = filled("filter,action,time\n", "F1,dose_chemicals,1700000000\n", "")
    yield "work: table of 16 MB", request("POST", "/v1/work?dry_run=true", table)

    yield f"move with {OBSERVATIONS:,} observations", lambda: move(client, url)
    yield "solve of wear 500 x 100 in 3 s", lambda: limited_solve(client)


def every_page(client: httpx.Client, path: str) -> str:
    sizes = []
    cursor = {}
    while cursor is not None:
        page = client.get(path, params=cursor).raise_for_status().content
        sizes.append(len(page) / 1e6)
        following = json.loads(page.rpartition(b'"next":')[2][:-1])
        cursor = {"cursor": following} if following else None
    return f"{len(sizes)} pages of up to {max(sizes):.1f} MB"


def move(client: httpx.Client, url: str) -> str:
    """With writes to another filter all the while."""
    for name in ("long", "other"):
        client.put(f"/v1/filters/{name}", json={"model": "rgf"})
    client.post("/v1/filters/long/observations", json=READING).raise_for_status()
    with closing(Database(url, 60)) as database, database.write() as connection:
        last = sa.select(events).order_by(events.c.id.desc()).limit(1)
        row = {k: v for k, v in connection.execute(last).mappings().one().items() if k != "id"}
        connection.execute(events.insert(), [row] * (OBSERVATIONS - 1))
    waits = []
    with ThreadPoolExecutor(1) as pool:
        moving = pool.submit(client.put, "/v1/filters/long", json={"model": "rgf-ageing"})
        while not moving.done():
            seconds, answer = timed(
                lambda: client.post("/v1/filters/other/observations", json=READING)
            )
            answer.raise_for_status()
            waits.append(seconds)
            time.sleep(0.2)
    return f"{moving.result().status_code}; other writes took up to {max(waits):.2f} s"


def limited_solve(client: httpx.Client) -> str:
    client.put("/v1/models/wear", json=wearing_model(500, 100))
    job = client.post("/v1/models/wear/solves", json={"time_limit": 3}).json()
    job = job_reaches(client, job, "succeeded", "failed")
    return f"{job['status']} after {job['seconds']:.1f} s"


def measure(server: Process, probe: httpx.Client, name: str, send: Callable[[], str]) -> None:
    Path(f"/proc/{server.pid}/clear_refs").write_text("5")  # which resets its peak
    waits = []
    peaks = []
    done = threading.Event()

    def watch() -> None:
        while True:
            is_last = done.wait(0.02)
            waits.append(timed(lambda: probe.get("/health").raise_for_status())[0])
            peaks.append(peak_megabytes(server.pid))
            if peaks[-1] > CAP_MB:
                server.kill()
                raise SystemExit(f"{name}: the server took {peaks[-1]:.0f} MB")
            if is_last:
                return

    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch)
        try:
            seconds, answer = timed(send)
        finally:
            done.set()
            watching.result()
    figures = f"{seconds:.1f} s | {max(waits):.2f} s | {max(peaks):.0f} MB"
    print(f"| {name} | {answer} | {figures} |", flush=True)


def main(chosen: list[str]) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        new_database("sqlite", Path(folder)) as url,
        Processes(Path(folder)) as processes,
    ):
        server = processes.serve(url)
        server.said("policy for rgf-daily is ready")
        client, probe = processes.client(server), processes.client(server)
        client.timeout = httpx.Timeout(600)
        print("| Input | Answer | Time | Longest /health | Peak |\n|---|---|---|---|---|")
        for name, send in cases(client, url):
            if not chosen or any(part in name for part in chosen):
                measure(server, probe, name, send)


if __name__ == "__main__":
    main(sys.argv[1:])
