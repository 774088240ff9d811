"""Redirects a second under wrk, beside nginx's plain `return 302`."""

import re
from statistics import median

from geo_job import SERVICE
from harness import CLIENT_CORE, SERVER_CORE, Bench, Node, free_port, output

PASSES = 7


def rate(port: int, host: str) -> float:
    report = output(["wrk", "-t1", "-c64", "-d2s", "-H", f"Host: {host}", f"http://127.0.0.1:{port}/a/path?x=1"], CLIENT_CORE)
    assert "Non-2xx" not in report and "Socket errors" not in report, report
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", report)[0])


def main() -> None:
    with Bench() as bench:
        node = Node(bench, core=SERVER_CORE)
        name = node.apply("http = 'redirect'\n" + re.sub(r'address = (".*)', r'url = "http://replica.example.org"', SERVICE))
        port = free_port()
        paths = " ".join(f"{kind}_temp_path {bench.folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        server = f"listen 127.0.0.1:{port}; return 302 http://replica.example.org$request_uri;"
        config = f"daemon off; pid {bench.folder}/pid; events {{}} http {{ {paths} access_log off; keepalive_requests 1000000000; server {{ {server} }} }}"
        bench.start(["nginx", "-e", "stderr", "-c", bench.write("nginx.conf", config)], SERVER_CORE)
        passes = [(rate(node.ports["http"], name), rate(port, name)) for _ in range(PASSES)]
    ours, theirs = map(median, zip(*passes))
    print("| DONAR, a second | nginx, a second | Ratio |\n|--:|--:|--:|")
    print(f"| {ours:,.0f} | {theirs:,.0f} | {median(a / b for a, b in passes):.2f} |")


if __name__ == "__main__":
    main()
