"""The DNS proxy's warm answers beside dnsmasq's, its memory, and an emulated page load."""

import http.client
import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from statistics import median
from typing import Any

from harness import DONAR, SERVER_CORE, Bench, Node, Process, free_port, load, wait_until

PASSES = 7
NAMES = 100_000
# Each loopback host's round trip in ms.
ROUND_TRIPS = {2: 15, 3: 25, 4: 40, 5: 60, 6: 90}
HOSTS, OBJECTS, CONNECTIONS = 6, 90, 6


def resolve(port: int, name: str) -> str:
    """The last answer's address; empty if there is no reply."""
    question = b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0\0\x01\0\x01"
    with socket.socket(type=socket.SOCK_DGRAM) as asker:
        asker.settimeout(2)
        asker.connect(("127.0.0.1", port))
        asker.send(b"\0\x01\x01\0\0\x01\0\0\0\0\0\0" + question)
        try:
            reply = asker.recv(512)
        except OSError:
            return ""
    return socket.inet_ntoa(reply[12 + len(question) + 12 :][:4]) if reply[7] else ""


def start_proxy(bench: Bench, upstreams: list[int], *flags: Any, core: int | None = None) -> tuple[Process, int]:
    port = free_port()
    asked = [word for upstream in upstreams for word in ("--upstream", f"127.0.0.1:{upstream}")]
    process = bench.start([DONAR, "dns-proxy", "--listen", f"127.0.0.1:{port}", *asked, *flags], core)
    wait_until("the proxy answers", lambda: resolve(port, "ns.cdn.test"))
    return process, port


def upstream(bench: Bench, name: str, records: str) -> int:
    zone = bench.write(f"{name}.zone", f"$ORIGIN cdn.test.\n$TTL 3600\n@ SOA ns h 1 1 1 1 1\n@ NS ns\nns A 127.0.0.1\n{records}")
    return Node(bench, f"zone_files = '{zone}'", name).ports["dns"]


def speed_and_memory(bench: Bench) -> None:
    source, port = upstream(bench, "any", "* A 127.0.0.9\n"), free_port()
    ours = start_proxy(bench, [source], "--probe-port", free_port(), core=SERVER_CORE)
    flags = f"-k -C /dev/null -x {bench.folder}/pid -R -h -z -a 127.0.0.1 -p {port} -S 127.0.0.1#{source} -c 10000"
    theirs = bench.start(["dnsmasq", *flags.split()], SERVER_CORE), port
    wait_until("both are warm", lambda: resolve(port, "www.cdn.test") and resolve(ours[1], "www.cdn.test"))

    def rate(process: Process, port: int) -> float:
        before = process.cpu_seconds()
        result = load(port, "www.cdn.test", 1, 64, "--plain")
        assert result["addresses"] == {"9": result["replies"]}, result
        return result["replies"] / (process.cpu_seconds() - before)

    passes = [(rate(*ours), rate(*theirs)) for _ in range(PASSES)]
    for number in range(NAMES):
        assert resolve(ours[1], f"image-{number}.static.cdn.test")
    own, other = map(median, zip(*passes))
    print(f"| Warm answers per CPU-second | dnsmasq's | Ratio | Peak MB with {NAMES:,} names |\n|--:|--:|--:|--:|")
    print(f"| {own:,.0f} | {other:,.0f} | {median(a / b for a, b in passes):.2f} | {ours[0].megabytes('VmHWM'):.0f} |\n")


class Distant(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_HEAD(self) -> None:
        time.sleep(ROUND_TRIPS[int(self.connection.getsockname()[0].split(".")[3])] / 1000)
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")

    do_GET = do_HEAD


def load_page(resolver: int, port: int) -> float:
    """The page comes first, and then its objects, over a few connections to each host."""

    def fetch(address: str, count: int) -> None:
        connection = http.client.HTTPConnection(address, port)
        # The first stands for the handshake, which loopback does not delay.
        for _ in range(1 + count):
            connection.request("GET", "/")
            connection.getresponse().read()
        connection.close()

    def fetch_objects(host: int) -> None:
        address, objects = resolve(resolver, f"h{host}.cdn.test"), OBJECTS // HOSTS
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            list(pool.map(lambda worker: fetch(address, len(range(worker, objects, CONNECTIONS))), range(CONNECTIONS)))

    started = time.monotonic()
    fetch(resolve(resolver, "h0.cdn.test"), 1)
    with ThreadPoolExecutor(HOSTS) as pool:
        list(pool.map(fetch_objects, range(HOSTS)))
    return 1000 * (time.monotonic() - started)


def page_loads(bench: Bench) -> None:
    port, seeded = free_port(), random.Random(1)
    ThreadingHTTPServer.request_queue_size = 128
    for host in ROUND_TRIPS:
        server = ThreadingHTTPServer((f"127.0.0.{host}", port), Distant)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        bench.callback(server.shutdown)
    records = lambda: "".join(f"h{host} A 127.0.0.{seeded.choice(list(ROUND_TRIPS))}\n" for host in range(HOSTS))
    upstreams = [upstream(bench, f"u{number}", records()) for number in range(4)]
    alone, cold, warm = [], [], []
    for number in range(8):
        alone.append(load_page(upstreams[number % 4], port))
        _, proxy = start_proxy(bench, upstreams, "--probe", "head", "--probe-port", port)
        cold.append(load_page(proxy, port))
        warm.append(load_page(proxy, port))
    print("| Resolver | Page load, ms | Saved |\n|---|--:|--:|")
    for name, times in [("One upstream", alone), ("Proxy, cold", cold), ("Proxy, warm", warm)]:
        print(f"| {name} | {median(times):.0f} | {1 - median(times) / median(alone):.0%} |")


if __name__ == "__main__":
    for part in (speed_and_memory, page_loads):
        with Bench() as scratch:
            part(scratch)
