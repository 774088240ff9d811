"""Time and memory to load both DB-IP City files, beside a node with no geo source."""

from statistics import median

from harness import ROOT, Bench, Node


def measure(settings: str) -> tuple[float, float, float]:
    with Bench() as bench:
        node = Node(bench, settings)
        return node.start_seconds, node.process.megabytes(), node.process.megabytes("VmHWM")


def main() -> None:
    files = [str(ROOT / f"geo/dbip-city-{family}.mmdb") for family in ("ipv4", "ipv6")]
    print("| Geo source | Seconds to ready | Resident MB | Peak MB |\n|---|--:|--:|--:|")
    for label, settings in (("none", ""), ("DB-IP City, IPv4 and IPv6", f"geo = {files}")):
        seconds, resident, peak = map(median, zip(*(measure(settings) for _ in range(3))))
        print(f"| {label} | {seconds:.2f} | {resident:.0f} | {peak:.0f} |")


if __name__ == "__main__":
    main()
