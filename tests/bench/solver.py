"""The solver on 10,000 regions by 50 replicas, beside the network simplex of POT."""

import json
import time
from statistics import median
from typing import Any

import numpy as np
import ot
from numpy.typing import NDArray

from harness import ROOT, TOOL, Bench, output

REGIONS, REPLICAS, INSTANCES, PASSES = 10_000, 50, 5, 3
Array = NDArray[np.float64]


def instance(seed: int) -> list[Array]:
    """Regions lie within a few hundred km of real cities, and replicas in such cities."""
    random = np.random.default_rng(seed)
    cities = np.loadtxt(ROOT / "hosts/sim/data/cities.tsv", delimiter="\t", usecols=(2, 3, 4), comments="#")
    odds = cities[:, 2] / cities[:, 2].sum()
    regions = np.radians(cities[random.choice(len(cities), REGIONS, p=odds), :2] + random.normal(0, 2, (REGIONS, 2)))
    replicas = np.radians(cities[random.choice(len(cities), REPLICAS, replace=False), :2])
    (lat1, lon1), (lat2, lon2) = regions.T[:, :, None], replicas.T[:, None, :]
    km = 6371 * np.arccos(np.clip(np.sin(lat1) * np.sin(lat2) + np.cos(lat1) * np.cos(lat2) * np.cos(lon1 - lon2), -1, 1))
    before, weights = random.lognormal(0, 1, REGIONS), random.uniform(1, 3, REPLICAS)
    after = before * random.choice([0.99, 1.01], REGIONS)
    return [5 + 0.017 * km, *(part / part.sum() for part in (before, after, weights))]


def flows(costs: Array, demand: Array, result: dict[str, Any]) -> Array:
    """What DONAR's prices make of the demand, worked out here from the definition."""
    totals = costs + result["prices"]
    shares = np.exp((totals.min(axis=1, keepdims=True) - totals) / result["temperature"])
    return demand[:, None] * shares / shares.sum(axis=1, keepdims=True)


def main() -> None:
    runs: dict[str, list[tuple[float, float, float, float]]] = {"From cold": [], "After a 1% change": []}
    with Bench() as bench:
        for seed in range(INSTANCES):
            costs, before, after, weights = parts = instance(seed)
            file = bench.write("instance.json", json.dumps([part.tolist() for part in parts]))
            for _ in range(PASSES):
                for rows, demand, result in zip(runs.values(), (before, after), json.loads(output([TOOL, "solver", file]))):
                    started = time.perf_counter()
                    exact = ot.emd(demand, weights, costs, numItermax=10**8)
                    seconds, own = time.perf_counter() - started, flows(costs, demand, result)
                    gap = (own * costs).sum() / (exact * costs).sum() - 1
                    rows.append((result["seconds"], seconds, gap, abs(own.sum(axis=0) - weights).max()))
    print("| Start | DONAR, ms | POT, ms | Ratio | Least ratio | Most above the optimum | Largest miss of a weight |\n|---|--:|--:|--:|--:|--:|--:|")
    for start, rows in runs.items():
        own, peer, gaps, misses = zip(*rows)
        ratios = [theirs / ours for ours, theirs in zip(own, peer)]
        print(f"| {start} | {1e3 * median(own):.1f} | {1e3 * median(peer):.0f} | {median(ratios):.0f} | {min(ratios):.0f} | {max(gaps):.2%} | {max(misses):.0e} |")


if __name__ == "__main__":
    main()
