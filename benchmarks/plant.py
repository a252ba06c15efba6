"""A running service to measure, and a load to put on it. All of it stays on loopback."""

import asyncio
import json
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.databases import new_database
from tests.support.processes import Process, Processes

KINDS = ["sqlite", "postgresql"] if "POSMDP_TEST_POSTGRES_URL" in os.environ else ["sqlite"]


@contextmanager
def running(kind: str) -> Iterator[tuple[Processes, Process, str]]:
    """The processes, the server with its worker, and its database."""
    with (
        tempfile.TemporaryDirectory() as folder,
        new_database(kind, Path(folder)) as url,
        Processes(Path(folder)) as processes,
    ):
        server = processes.serve(url)
        server.said("policy for rgf-ageing is ready")
        yield processes, server, url


@dataclass(frozen=True)
class Load:
    rate: float
    p50: float
    p99: float

    def __str__(self) -> str:
        return f"{self.rate:.0f}/s, p50 {self.p50:.1f} ms, p99 {self.p99:.1f} ms"


def load(
    port: int, request: Callable[[int], tuple[str, object]], seconds: float = 1, clients: int = 8
) -> Load:
    """Clients that each post again as soon as they are answered. They cost far less than httpx."""
    latencies: list[float] = []

    async def client(number: int, until: float) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while (began := time.perf_counter()) < until:
            path, body = request(number)
            text = json.dumps(body)
            writer.write(
                f"POST {path} HTTP/1.1\r\nHost: localhost\r\n"
                f"Content-Length: {len(text)}\r\n\r\n{text}".encode()
            )
            head = await reader.readuntil(b"\r\n\r\n")
            answer = await reader.readexactly(
                int(head.partition(b"content-length: ")[2].split()[0])
            )
            assert head.startswith(b"HTTP/1.1 200"), answer
            latencies.append(1000 * (time.perf_counter() - began))
            number += clients
        writer.close()

    async def run() -> None:
        until = time.perf_counter() + seconds
        await asyncio.gather(*(client(number, until) for number in range(clients)))

    asyncio.run(run())
    percentiles = statistics.quantiles(latencies, n=100)
    return Load(len(latencies) / seconds, percentiles[49], percentiles[98])


def alternating(*loads: Callable[[], Load], rounds: int = 9) -> list[Load]:
    """Each load's median round. Taking turns spreads any other work evenly over them."""
    results = zip(*([each() for each in loads] for _ in range(rounds)), strict=True)
    return [sorted(tries, key=lambda result: result.rate)[rounds // 2] for tries in results]
