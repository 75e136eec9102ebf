"""A real PostgreSQL on 127.0.0.1, for the tests and the benchmarks."""

import contextlib
import glob
import importlib.util
import os
import secrets
import select
import shutil
import signal
import socket
import socketserver
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest


def unavailable(reason):
    """Skip the test; or fail it where FPCSA_REQUIRE_POSTGRES is set, as it is by .ci/run."""
    (pytest.fail if os.environ.get("FPCSA_REQUIRE_POSTGRES") else pytest.skip)(reason)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def program(name):
    """The path of one of PostgreSQL's programs. Debian keeps the server's off the PATH."""
    folders = sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)
    found = shutil.which(name, path=os.pathsep.join([*folders, os.environ["PATH"]]))
    return found or unavailable(f"PostgreSQL is not installed: there is no {name}")


@contextlib.contextmanager
def running_postgres():
    """The URL, with its password, of a new server. If none starts, see `unavailable`."""
    if importlib.util.find_spec("adbc_driver_postgresql") is None:
        unavailable("the extra db is not installed")
    initdb, port, password = program("initdb"), free_port(), secrets.token_hex(8)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PG")]:
            patch.delenv(name)  # they could lead a client to some other server
        how = {"cwd": folder, "stderr": subprocess.STDOUT, **_owner(folder)}
        Path(folder, "password").write_text(password)
        Path(folder, "password").chmod(0o644)
        flags = "-D data -U tester --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync"
        made = subprocess.run([initdb, *flags.split()], stdout=subprocess.PIPE, text=True, **how)
        if made.returncode:
            unavailable(f"PostgreSQL cannot be set up: {made.stdout}")
        flags = f"-D data -h 127.0.0.1 -p {port} -c unix_socket_directories= -c fsync=off"
        with open(Path(folder, "log"), "w") as log:
            server = subprocess.Popen([program("postgres"), *flags.split()], stdout=log, **how)
        try:
            ready = [program("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(port)]
            deadline = time.monotonic() + 60
            while subprocess.run(ready).returncode:
                if server.poll() is not None or time.monotonic() > deadline:
                    unavailable(f"PostgreSQL did not start: {Path(folder, 'log').read_text()}")
                time.sleep(0.05)
            yield f"postgresql://tester:{password}@127.0.0.1:{port}/postgres"
        finally:
            server.send_signal(signal.SIGQUIT)  # at once, whoever is still connected
            server.wait()


@contextlib.contextmanager
def counting_proxy(url):
    """A URL that leads to the same local server, and a function that gives the bytes so far."""
    port, sizes = urlsplit(url).port, []

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as server:
                peers = {server: self.request, self.request: server}
                for end in peers:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with contextlib.suppress(ConnectionError):
                    while data := (end := select.select(peers, [], [])[0][0]).recv(1 << 18):
                        sizes.append(len(data))
                        peers[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield url.replace(f":{port}/", f":{proxy.server_address[1]}/"), lambda: sum(sizes)
        finally:
            proxy.shutdown()


def _owner(folder):
    """PostgreSQL refuses to run as root, so root hands the folder to another user."""
    if os.geteuid():
        return {}
    import pwd

    try:
        user = pwd.getpwnam("nobody")
    except KeyError:
        unavailable("PostgreSQL does not run as root, and there is no user 'nobody'")
    os.chown(folder, user.pw_uid, user.pw_gid)
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}


def run_sql(url, *statements):
    """Run and commit each statement, and return the last one's rows, if it has any."""
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)
        return cursor.fetch_arrow_table() if cursor.description else None
