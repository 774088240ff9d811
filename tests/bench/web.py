"""The browser simulator's size, and its longest pause with 1,000 regions, 10 nodes and 10 replicas."""

import base64
import gzip
import json
import os
import sys
import time
import urllib.request
from pathlib import Path
from typing import Any

from harness import ROOT, Bench, fetch, free_port, wait_until

DIST = ROOT / "web-demo/dist"
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --no-proxy-server"
WATCH = """
window.worst = { frame: 0, click: 0, frames: 0 };
let last = performance.now();
(function frame() {
  worst.frame = Math.max(worst.frame, performance.now() - last);
  worst.frames += 1;
  last = performance.now();
  requestAnimationFrame(frame);
})();
new PerformanceObserver(list => list.getEntries().forEach(entry => worst.click = Math.max(worst.click, entry.duration)))
  .observe({ type: "event", durationThreshold: 16 });
"""


class Browser:
    def __init__(self, bench: Bench) -> None:
        site, driver = free_port(), free_port()
        bench.start([sys.executable, "-m", "http.server", "--bind", "127.0.0.1", "--directory", DIST, site])
        bench.start(["chromedriver", f"--port={driver}"])
        self.site, self.session = f"http://127.0.0.1:{site}/", f"http://127.0.0.1:{driver}/session"
        wait_until("the servers are up", lambda: fetch(self.site) and fetch(f"http://127.0.0.1:{driver}/status"))
        flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", *["--no-sandbox"] * (os.geteuid() == 0)]
        wanted = {"goog:chromeOptions": {"args": flags}, "timeouts": {"implicit": 15_000}}
        self.session += "/" + self.call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
        bench.callback(self.call, "", None, "DELETE")

    def call(self, path: str, body: Any, method: str = "POST") -> Any:
        request = urllib.request.Request(self.session + path, json.dumps(body).encode() if method == "POST" else None, method=method)
        return json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request))["value"]

    def open(self, width: int, height: int) -> None:
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("/goog/cdp/execute", {"cmd": "Emulation.setDeviceMetricsOverride", "params": metrics})
        self.call("/url", {"url": self.site})

    def click(self, text: str) -> None:
        element = self.call("/element", {"using": "xpath", "value": f"//*[self::button or self::option][starts-with(., '{text}')]"})
        self.call(f"/element/{next(iter(element.values()))}/click", {})

    def script(self, script: str) -> Any:
        return self.call("/execute/sync", {"script": script, "args": []})

    def screenshot(self, path: Path) -> None:
        path.write_bytes(base64.b64decode(self.call("/screenshot", None, "GET")))


def main() -> None:
    size = sum(len(gzip.compress(path.read_bytes())) for path in DIST.rglob("*") if path.is_file())
    with Bench() as bench:
        browser = Browser(bench)
        browser.open(1440, 1400)
        browser.click("A large world")
        browser.click("10 a second")
        browser.script(WATCH)
        for button in ["Flash crowd", "Dead node", "Partition", "Dead replica", "Noisy demand"] * 2 + ["Add replica", "Restart"]:
            time.sleep(1.5)
            browser.click(button)
        wait_until("the optimum is shown", lambda: "ms" in browser.script("return document.querySelector('#optimum').textContent"))
        worst = browser.script("return worst")
    print("| Site, gzipped | Frames | Longest frame | Longest wait for a click |\n|--:|--:|--:|--:|")
    print(f"| {size / 1000:.0f} kB | {worst['frames']} | {worst['frame']:.0f} ms | {worst['click']:.0f} ms |")


if __name__ == "__main__":
    main()
