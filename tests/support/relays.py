"""What a test may put between the service and PostgreSQL, each on a loopback port of its own."""

import os
import select
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.support.processes import eventually, free_port


def _at_port(url, port):
    return url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)


class FreezingRelay:
    """Frozen, it accepts connections and data and answers nothing, as a stopped server does."""

    def __init__(self, database):
        target = sa.make_url(database)
        self._target = (target.host, target.port or 5432)
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.url = _at_port(target, self._listener.getsockname()[1])
        self._flowing = threading.Event()
        self._ended = threading.Event()
        self._threads = [threading.Thread(target=self._accept)]

    def __enter__(self):
        self.thaw()
        self._threads[0].start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        self.thaw()
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def freeze(self):
        self._flowing.clear()

    def thaw(self):
        self._flowing.set()

    def _ready(self, *sockets):
        while not self._ended.is_set():
            for each in select.select(sockets, [], [], 0.2)[0]:
                self._flowing.wait()
                yield each

    def _accept(self):
        for listener in self._ready(self._listener):
            self._threads.append(threading.Thread(target=self._pass, args=[listener.accept()[0]]))
            self._threads[-1].start()

    def _pass(self, client):
        with suppress(OSError), client, socket.create_connection(self._target) as server:
            for each in (client, server):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for source in self._ready(client, server):
                if not (data := source.recv(2**16)):
                    return
                (server if source is client else client).sendall(data)


@contextmanager
def pooled(database):
    """The database's URL through a PgBouncer in transaction mode, with two server connections."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        pytest.skip("needs pgbouncer")
    url = sa.make_url(database)
    port = free_port()
    password = f"password={url.password}" if url.password else ""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        settings = Path(folder) / "pgbouncer.ini"
        settings.write_text(
            f"[databases]\n{url.database} = host={url.host} port={url.port or 5432} "
            f"user={url.username} {password}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n"
            "server_round_robin = 1\n"
        )
        user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        with subprocess.Popen([program, "-q", settings], user=user) as process:
            try:
                eventually(lambda: _is_listening(port))
                yield _at_port(url, port)
            finally:
                process.kill()


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
