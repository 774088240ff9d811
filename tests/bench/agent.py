"""How fast the agent reads a log, beside awk counting the same lines by their first field."""

import json
import random
import resource
import subprocess
import time

from harness import DONAR, Bench, Words

LINES = 3_000_000
REST = '- - [10/Oct/2026:13:55:36 +0000] "GET /images/logo.png?v=12 HTTP/1.1" 200 2326 "https://example.org/" "Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0"'


def timed(command: Words) -> tuple[float, str]:
    started = time.monotonic()
    text = subprocess.run([str(word) for word in command], check=True, stdout=subprocess.PIPE, text=True).stdout
    return LINES / (time.monotonic() - started), text


def main() -> None:
    seeded = random.Random(1)
    with Bench() as bench:
        path = bench.folder / "access.log"
        with open(path, "w") as log:
            for line in range(LINES):
                a, b, c = seeded.randbytes(3)
                log.write(f"{a}.{b}.{c}.1 {REST}\n" if line % 4 else f"2001:db8:{a << 8 | b:x}::{c:x} {REST}\n")
        ours, report = timed([DONAR, "agent", "--dry-run", "--json", "--log", path])
        megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6
        awk, _ = timed(["awk", "{ hits[$1]++ } END { print length(hits) }", path])
    assert json.loads(report)["hits"] == LINES
    print("| Agent, lines a second | awk, lines a second | Ratio | Agent's peak MB |\n|--:|--:|--:|--:|")
    print(f"| {ours:,.0f} | {awk:,.0f} | {ours / awk:.1f} | {megabytes:.0f} |")


if __name__ == "__main__":
    main()
