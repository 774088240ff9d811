"""What the benchmarks share: processes on loopback, their CPU time and memory, and a node."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Callable

ROOT = Path(__file__).resolve().parents[2]
DONAR = ROOT / "target/release/donar"
TOOL = ROOT / "target/release/donar-bench"
CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, CLIENT_CORE = CORES[0], CORES[-1]
Words = list[Any]
WHEN_IDLE: Words = ["chrt", "--idle", 0]
GIVEN_PORTS: set[int] = set()


def free_port() -> int:
    """Never the same twice, since a server may not have bound the last one yet."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in GIVEN_PORTS:
            GIVEN_PORTS.add(port)
            return port


def wait_until(what: str, holds: Callable[[], Any], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"timed out: {what}")
        time.sleep(0.01)


def pinned(command: Words, core: int | None) -> list[str]:
    return [str(word) for word in ([] if core is None else ["taskset", "-c", core]) + command]


def output(command: Words, core: int | None = None) -> str:
    return subprocess.run(pinned(command, core), check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def fetch(url: str) -> str:
    """Empty if nothing answers."""
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10).read().decode()
    except OSError:
        return ""


class Bench(ExitStack):
    """A scratch folder, and processes that end with it."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(prefix="donar-bench-"))
        self.callback(shutil.rmtree, self.folder)
        self.push(self.show_log)

    def show_log(self, failure: type[BaseException] | None, *_: Any) -> None:
        """It goes with the folder, and may be all that tells why a run failed."""
        if failure and (self.folder / "log").exists():
            print(*(self.folder / "log").read_text(errors="replace").splitlines()[-30:], sep="\n", file=sys.stderr)

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def start(self, command: Words, core: int | None = None) -> "Process":
        log = self.enter_context(open(self.folder / "log", "a"))
        process = Process(pinned(command, core), stdout=log, stderr=log)
        self.callback(process.stop)
        return process


class Process(subprocess.Popen[bytes]):
    def stop(self) -> None:
        self.terminate()
        self.wait()

    def cpu_seconds(self) -> float:
        """Of all its threads, user and system."""
        return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{self.pid}/task").glob("*/schedstat")) / 1e9

    def megabytes(self, field: str = "VmRSS") -> float:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


class Node:
    def __init__(self, bench: Bench, settings: str = "", name: str = "node", core: int | None = None, tail: str = "") -> None:
        self.bench, self.core = bench, core
        self.ports = {key: free_port() for key in ("dns", "update", "mesh", "http", "admin")}
        listen = "".join(f"{key} = '127.0.0.1:{port}'\n" for key, port in self.ports.items())
        config = f"name = '{name}'\nzone = 'donar.test'\ndns_threads = 1\n{settings}\n[listen]\n{listen}{tail}"
        self.config = bench.write(f"{name}/node.toml", config)
        self.key = bench.folder / "customer.key"
        if not self.key.exists():
            output([DONAR, "keygen", "--key", self.key])
        self.start()

    def start(self) -> None:
        started = time.monotonic()
        self.process = self.bench.start([DONAR, "node", "--config", self.config], self.core)
        wait_until("the node is ready", lambda: self.get("/ready"))
        self.start_seconds = time.monotonic() - started

    def get(self, path: str) -> str:
        return fetch(f"http://127.0.0.1:{self.ports['admin']}{path}")

    def metrics(self) -> dict[str, float]:
        """Those that have no labels."""
        lines = (line.split() for line in self.get("/metrics").splitlines() if "{" not in line and not line.startswith("#"))
        return {name: float(value) for name, value in lines}

    def run(self, *arguments: Any, key: Path | None = None) -> str:
        return output([DONAR, *arguments, "--key", key or self.key, "--node", f"127.0.0.1:{self.ports['update']}"])

    def apply(self, service: str) -> str:
        return self.run("apply", self.bench.write("service.toml", service))


def load(port: int, name: str, seconds: float, window: int, *more: Any) -> dict[str, Any]:
    command = [TOOL, "load", f"127.0.0.1:{port}", name, "--seconds", seconds, "--window", window, *more]
    return json.loads(output(command, CLIENT_CORE))


def latency(port: int, name: str, seconds: float) -> dict[str, float]:
    """The server's core is kept from halting, since a virtual machine can take milliseconds to wake it."""
    awake = Process(pinned([*WHEN_IDLE, "sh", "-c", "while :; do :; done"], SERVER_CORE))
    try:
        timed = json.loads(output([TOOL, "latency", f"127.0.0.1:{port}", name, "--seconds", seconds, "--rate", 10_000], CLIENT_CORE))
        # A lost query waits for ever, which JSON cannot say.
        return {key: float("inf") if value is None else value for key, value in timed.items()}
    finally:
        awake.stop()


def update_command(node: Node, *more: Any, key: Path | None = None) -> Words:
    return [TOOL, "updates", f"127.0.0.1:{node.ports['update']}", key or node.key, *more]


def updates(node: Node, *more: Any, key: Path | None = None) -> dict[str, float]:
    return json.loads(output(update_command(node, *more, key=key)))
