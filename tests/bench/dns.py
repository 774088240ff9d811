"""Geo answers per server CPU-second, and their latency, beside other servers."""

import subprocess
from statistics import median

from dns_peers import PEERS
from geo_job import SERVICE, write_database
from harness import SERVER_CORE, Bench, Node, Process, free_port, latency, load, wait_until

# Many short turns, since the speed of a shared machine drifts within seconds.
PASSES = 41


def is_answering(port: int, name: str) -> bool:
    try:
        return load(port, name, 0.05, 1)["replies"] > 0
    except subprocess.CalledProcessError:
        return False


def main() -> None:
    with Bench() as bench:
        database = bench.folder / "world.mmdb"
        write_database(database)
        node = Node(bench, f"geo = '{database}'\ndns_priority = false", core=SERVER_CORE)
        name = node.apply(SERVICE)
        servers: dict[str, tuple[Process, int]] = {"DONAR": (node.process, node.ports["dns"])}
        for peer, start in PEERS.items():
            port = free_port()
            servers[peer] = start(bench, port, name, database), port
            wait_until(f"{peer} answers", lambda: is_answering(port, name), 20)

        load(node.ports["dns"], name, 3, 128)
        runs: dict[str, list[tuple[float, float, float]]] = {server: [] for server in servers}
        shares: dict[str, str] = {}
        for _ in range(PASSES):
            for server, (process, port) in servers.items():
                before = process.cpu_seconds()
                result = load(port, name, 0.3, 128)
                rate = result["replies"] / (process.cpu_seconds() - before)
                counts = result["addresses"].values()
                assert server == "echo" or (len(counts), sum(counts)) == (4, result["replies"]), (server, result)
                shares[server] = " ".join(f"{100 * count / result['replies']:.1f}" for count in counts)
                alone = latency(port, name, 0.3)
                runs[server].append((rate, alone["p50_us"], alone["p99_us"]))

        print("| Server | Answers per CPU-second | Of the echo | DONAR's lead | p50, µs | p99, µs | Shares, % |\n|---|--:|--:|--:|--:|--:|---|")
        for server, passes in runs.items():
            rate, p50, p99 = map(median, zip(*passes))
            of_echo, of_donar = (median(own[0] / other[0] for own, other in zip(passes, runs[key])) for key in ("echo", "DONAR"))
            print(f"| {server} | {rate:,.0f} | {of_echo:.2f} | {1 / of_donar:.2f} | {p50:.0f} | {p99:.0f} | {shares[server]} |")


if __name__ == "__main__":
    main()
