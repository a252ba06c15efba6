"""Real posmdp processes on loopback. Each is ended by its id when the test is over.

A thorough run starts each in a new interpreter, as a user would. The default run forks most.
"""

import asyncio
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.support import ROOT, THOROUGH
from tests.support.forks import Fork

COMMAND = [sys.executable, "-m", "service"]


def eventually(condition, seconds=90):
    """The first true value of `condition`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def posmdp(*arguments, cwd=None, status=0, **settings):
    """Runs a command to its end, and checks how it ended."""
    run = _run_afresh if THOROUGH else _run_forked
    done = run([str(argument) for argument in arguments], environment(settings), cwd)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def _run_afresh(arguments, env, cwd):
    command = [*COMMAND, *arguments]
    return subprocess.run(
        command, env=env, cwd=cwd, capture_output=True, text=True, timeout=300, check=False
    )


def _run_forked(arguments, env, cwd):
    with tempfile.TemporaryDirectory() as folder:
        stdout, stderr = Path(folder, "stdout"), Path(folder, "stderr")
        process = Fork(arguments, env, cwd, stdout, stderr)
        try:
            status = process.wait(300)
        finally:
            process.kill()
        return subprocess.CompletedProcess(
            arguments, status, stdout.read_text(), stderr.read_text()
        )


def environment(settings):
    return os.environ | {f"POSMDP_{name.upper()}": str(value) for name, value in settings.items()}


class Process:
    """A process that runs beside a test, and whose output goes to `log_path`."""

    @property
    def log(self):
        return self.log_path.read_text()

    def said(self, pattern):
        def found():
            alive = self.poll() is None
            match = re.search(pattern, self.log)
            assert match or alive, self.log
            return match

        return eventually(found)

    @property
    def url(self):
        return self.said(r"listening on (https?://[^,]+),")[1]

    def children(self):
        return psutil.Process(self.pid).children(recursive=True)


class FreshProcess(Process, subprocess.Popen):
    def __init__(self, command, log, env, **options):
        self.log_path = log
        with log.open("w") as file:
            super().__init__(
                command,
                stdout=file,
                stderr=file,
                stdin=subprocess.DEVNULL,
                env=env,
                cwd=log.parent,
                **options,
            )


class ForkedProcess(Process, Fork):
    def __init__(self, arguments, log, env):
        self.log_path = log
        super().__init__(arguments, env, cwd=log.parent, stdout=log, stderr=log)


class Processes:
    def __init__(self, folder, forks=False):
        self.folder = folder
        self.forks = forks
        self.started = []
        self.clients = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self.clients:
            client.close()
        for process in self.started:
            if process.poll() is None:
                for child in process.children():
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
                process.kill()
            process.wait()

    def _next_log(self):
        return self.folder / f"{len(self.started)}.log"

    def run(self, command, env, **options):
        """Starts any program, and never by a fork."""
        self.started.append(FreshProcess(command, self._next_log(), env, **options))
        return self.started[-1]

    def posmdp(self, arguments, env):
        if not self.forks:
            return self.run([*COMMAND, *arguments], env)
        self.started.append(ForkedProcess(arguments, self._next_log(), env))
        return self.started[-1]

    def serve(self, database, *flags, **settings):
        env = environment(settings | {"database_url": database})
        return self.posmdp(["serve", "--port", "0", *flags], env)

    def worker(self, database, **settings):
        return self.posmdp(["worker"], environment(settings | {"database_url": database}))

    def client(self, server, **options):
        self.clients.append(
            httpx.Client(base_url=server.url, timeout=60, trust_env=False, **options)
        )
        return self.clients[-1]


def job_reaches(client, job, *statuses):
    def reached():
        current = client.get(f"/v1/jobs/{job['id']}").json()
        return current if current["status"] in statuses else None

    return eventually(reached)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def shell_blocks(page):
    """The text of each `sh` block in a Markdown page."""
    return re.findall(r"^```sh\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def run_as_written(script, server, cwd):
    """Runs lines from the docs, with only the port changed, and returns what they print."""
    script = script.replace("localhost:8000", server.url.removeprefix("http://"))
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "no_proxy": "*",
    }
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=cwd,
        env=env,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def all_at_once(server, requests, **options):
    """Sends each (method, path, JSON) on a connection of its own: (response, seconds) for each."""

    async def send(client, method, path, body):
        began = time.monotonic()
        response = await client.request(method, path, json=body)
        return response, time.monotonic() - began

    async def send_all():
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        async with httpx.AsyncClient(
            base_url=server.url, timeout=60, trust_env=False, limits=limits, **options
        ) as client:
            return await asyncio.gather(*(send(client, *request) for request in requests))

    return asyncio.run(send_all())
