"""Whether rounds, updates, geo reloads or another account at its limits slow a node's answers."""

import shutil
import signal
from contextlib import ExitStack
from statistics import median

from geo_job import SERVICE
from harness import DONAR, ROOT, SERVER_CORE, WHEN_IDLE, Bench, Node, latency, load, output, update_command, updates

PASSES, SECONDS = 5, 2
GEO = "Geo reloads"
CASES = {
    "Nothing": None,
    "Rounds of 500 services": (500, 10),
    "500 updates a second": (500, 10),
    GEO: None,
    "An account at its limits": (50, 250),
}


def disturb(case: str, bench: Bench, node: Node, other: str, stack: ExitStack) -> None:
    """Starts what goes on while the queries are timed. A service has rounds for a while after its last query."""
    services = (CASES[case] or (0, 0))[0]
    if case.startswith(("Rounds", "An account")):
        load(node.ports["dns"], other, 1.5, 32, "--services", services, "--rate", 50_000)
    if case.startswith(("500", "An account")):
        pace = ["--rate", 500] if case.startswith("500") else ["--window", 2000]
        flood = update_command(node, "--services", services, "--seconds", 60, *pace, key=bench.folder / "other.key")
        stack.callback(bench.start([*WHEN_IDLE, *flood], SERVER_CORE).stop)
    if case == GEO:
        reload = ["sh", "-c", 'while :; do touch "$0"; sleep 1; done', node.config.parent / "city.mmdb"]
        stack.callback(bench.start([*WHEN_IDLE, *reload], SERVER_CORE).stop)


def measure(settings: str) -> dict[str, list[tuple[float, ...]]]:
    with Bench() as bench:
        other_key = bench.folder / "other.key"
        other = f"s00000.{output([DONAR, 'keygen', '--key', other_key])}.donar.test"
        nodes: dict[str, Node] = {}
        for number, (case, size) in enumerate(CASES.items()):
            shutil.copy(next((ROOT / "geo").glob("*ipv4.mmdb")), bench.write(f"n{number}/city.mmdb", ""))
            node = nodes[case] = Node(bench, f"geo = 'city.mmdb'\n{settings}", f"n{number}", SERVER_CORE)
            bench.callback(node.process.send_signal, signal.SIGCONT)
            name = node.apply(SERVICE)
            if size:
                updates(node, "--services", size[0], "--replicas", size[1], key=other_key)
            node.process.send_signal(signal.SIGSTOP)
        runs: dict[str, list[tuple[float, ...]]] = {case: [] for case in CASES}
        for _ in range(PASSES):
            for case, node in nodes.items():
                node.process.send_signal(signal.SIGCONT)
                with ExitStack() as stack:
                    disturb(case, bench, node, other, stack)
                    latency(node.ports["dns"], name, 1)
                    before = node.process.cpu_seconds()
                    timed = latency(node.ports["dns"], name, SECONDS)
                    busy = (node.process.cpu_seconds() - before) / SECONDS
                    updates(node, "--services", 1)
                    own = updates(node, "--services", 1, "--seconds", 1, "--rate", 20)
                runs[case].append((busy, timed["p50_us"], timed["p99_us"], timed["lost"], own["p50_ms"]))
                node.process.send_signal(signal.SIGSTOP)
    return runs


def main() -> None:
    runs, ordinary = measure(""), measure("dns_priority = false")
    print("| Meanwhile | Core in use | p50, µs | p99, µs | p99 ratio | Lost | An update, ms | p99 without priority, µs |\n|---" + "|--:" * 7 + "|")
    for case, passes in runs.items():
        busy, p50, p99, _, update = map(median, zip(*passes))
        ratio = median(own[2] / quiet[2] for own, quiet in zip(passes, runs["Nothing"]))
        lost, without = sum(run[3] for run in passes), median(run[2] for run in ordinary[case])
        print(f"| {case} | {busy:.0%} | {p50:.0f} | {p99:.0f} | {ratio:.2f} | {lost:.0f} | {update:.1f} | {without:.0f} |")


if __name__ == "__main__":
    main()
