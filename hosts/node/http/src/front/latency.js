/** Times a few replicas, one at a time, once the page has loaded.
 * @param {[string, string][]} replicas names and URLs */
async function (replicas) {
  const report = new URL("/latency", document.currentScript.src);
  if (document.readyState !== "complete") await new Promise((done) => addEventListener("load", done));
  for (let left = 6; left > 0 && replicas.length > 0; left--) {
    const [[name, url]] = replicas.splice(Math.random() * replicas.length, 1);
    const options = { method: "HEAD", mode: "no-cors", cache: "no-store", credentials: "omit", referrerPolicy: "no-referrer" };
    try {
      // The first request also pays for DNS and the handshakes.
      let least = Infinity;
      for (let turn = 0; turn < 3; turn++) {
        const started = performance.now();
        await fetch(url, { ...options, signal: AbortSignal.timeout(5000) });
        least = Math.min(least, performance.now() - started);
      }
      // Browsers slow down hidden pages.
      if (!document.hidden) report.searchParams.set(name, least.toFixed(1));
    } catch {
      // A replica that does not answer is a matter for health checks.
    }
  }
  if (report.search) navigator.sendBeacon(report);
}
