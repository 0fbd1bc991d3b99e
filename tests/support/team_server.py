"""A password-protected PostgreSQL 16 on loopback TCP, as a team would run one."""

import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from hedgetree.services.store import binaries
from support.commands import wait_for

PASSWORD = "s3cr3t-Xq"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class TeamServer:
    def __init__(self, port):
        self.port = port

    def url(self, user="postgres", database="postgres", password=PASSWORD):
        return f"postgresql://{user}:{password}@127.0.0.1:{self.port}/{database}"

    def run(self, *statements):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            for statement in statements:
                connection.execute(statement)

    def answers(self):
        try:
            self.run("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True


@contextmanager
def team_server(programs=None):
    """`programs` is the `bin` folder of another PostgreSQL."""
    account, folder = binaries.Account.for_server(), Path(tempfile.mkdtemp(dir="/tmp"))
    folder.chmod(0o711)
    programs = programs or binaries.reachable(account, folder, "16")
    options = account.process_options()
    data, secret = folder / "data", folder / "password"
    data.mkdir(0o700)
    secret.write_text(PASSWORD)
    account.take(data)
    account.take(secret)
    set_up = ["-U", "postgres", "-A", "scram-sha-256", "--pwfile", secret, "-E", "UTF8", "-N"]
    subprocess.run(
        [programs / "initdb", "-D", data, *set_up], check=True, capture_output=True, **options
    )
    server = TeamServer(free_port())
    command = [
        programs / "postgres",
        "-D",
        data,
        "-F",
        "-h",
        "127.0.0.1",
        "-p",
        str(server.port),
        "-k",
        "",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            wait_for(server.answers)
            yield server
        finally:
            process.send_signal(2)
    shutil.rmtree(folder)
