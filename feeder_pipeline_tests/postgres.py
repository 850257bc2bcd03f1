"""A real PostgreSQL on loopback. Import the fixture `postgres` into a test module or a conftest.py."""

import os
import shutil
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Postgres:
    programs: Path
    port: int

    def create_database(self, name):
        """Returns its URL."""
        login = ["--host", HOST, "--port", str(self.port), "--username", "postgres"]
        subprocess.run([self.programs / "createdb", *login, name], check=True)
        return f"postgresql://postgres@{HOST}:{self.port}/{name}"


@pytest.fixture(scope="session")
def postgres():
    # Debian keeps the server's programs off the PATH.
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if initdb is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("PostgreSQL is not installed")
    programs = Path(initdb).resolve().parent
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    # PostgreSQL refuses to run as root, and another user cannot enter pytest's folders.
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="postgres") as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            subprocess.run(
                [programs / program, "--pgdata", "data", *arguments], cwd=folder, user=user, check=True
            )

        run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        options = f"-h {HOST} -p {port} -c unix_socket_directories= -c fsync=off"
        run("pg_ctl", "--log", "server.log", "--options", options, "--wait", "start")
        try:
            yield Postgres(programs, port)
        finally:
            run("pg_ctl", "--mode", "immediate", "--wait", "stop")
