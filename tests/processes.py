"""Real processes for tests. Each listens on loopback only, and is ended by its own id."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
PROGRESS = re.compile(r"^([A-Z][a-z -]+: (step \d+|\d+/\d+)(, .*)?|Stage \d+ of \d+, .*)\n", re.M)
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
LOCAL_CLUSTER = {  # These settings keep a `LocalCluster` on loopback.
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.01)


class Process:
    def __init__(self, command, folder, cwd, environment):
        folder.mkdir(parents=True)
        self._log = folder / "log"
        environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | environment
        with self._log.open("w") as log:
            self.child = subprocess.Popen(
                list(map(str, command)),
                cwd=cwd or folder,
                env={name: str(value) for name, value in environment.items()},
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text()

    def says(self, text):
        wait_for(lambda: text in self.output or self.child.poll() is not None, repr(text))
        assert text in self.output
        return self

    def finish(self, code=0):
        """The output, less the progress lines, which come only on a slow machine."""
        assert self.child.wait(240) == code, self.output
        return PROGRESS.sub("", self.output)

    def listening(self):
        root = psutil.Process(self.child.pid)
        sockets = (c for process in (root, *root.children(recursive=True)) for c in process.net_connections())
        return {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN}

    def kill(self):
        if self.child.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.child.pid, signal.SIGKILL)  # its own group, which it leads
        self.child.wait()


class Processes:
    """Each process gets a working folder of its own."""

    def __init__(self, folder):
        self.folder, self.started, self.environment = folder, [], {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.started):
            process.kill()

    def start(self, *command, cwd=None, **environment):
        folder = self.folder / str(len(self.started))
        self.started.append(Process(command, folder, cwd, self.environment | environment))
        return self.started[-1]

    def spcacd(self, *arguments, **environment):
        return self.start("spcacd", *arguments, **environment)

    def job(self, name, *arguments, **environment):
        return self.start(sys.executable, "-m", f"jobs.{name}", *arguments, PYTHONPATH=ROOT, **environment)

    def scheduler(self, *flags, protocol="tcp", port=None):
        port = port or free_port()
        process = self.start("dask", "scheduler", "--port", port, *LOOPBACK, *flags).says("Scheduler at")
        process.address = f"{protocol}://127.0.0.1:{port}"
        return process

    def workers(self, scheduler, count, **environment):
        flags = (*LOOPBACK, "--nthreads", 1, "--no-nanny", "--memory-limit", "3GB")
        started = [
            self.start("dask", "worker", scheduler.address, *flags, **environment) for _ in range(count)
        ]
        return [worker.says("Registered to") for worker in started]
