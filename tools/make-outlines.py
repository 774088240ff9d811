#!/usr/bin/env python3
"""Writes web-demo/static/world.svg from countries-110m.json of npm's world-atlas (Natural Earth, public domain)."""

import json
import sys
from itertools import accumulate
from pathlib import Path
from typing import Any

Point = tuple[float, float]
# As in web-demo/src/map/projection.rs.
WIDTH, HEIGHT, NORTH, SOUTH = 1000, 440, 78, -57


def main() -> None:
    topology: dict[str, Any] = json.loads(Path(sys.argv[1]).read_text())
    (scale_x, scale_y), (left, bottom) = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [
        [(x * scale_x + left, y * scale_y + bottom) for x, y in accumulate(arc, lambda a, b: (a[0] + b[0], a[1] + b[1]))]
        for arc in topology["arcs"]
    ]

    def outline(ring: list[int]) -> str:
        points: list[Point] = []
        for longitude, latitude in (point for index in ring for point in (arcs[index] if index >= 0 else arcs[~index][::-1])):
            # A ring that crosses the date line stays in one piece.
            longitude += 360 * round((points[-1][0] - longitude) / 360) if points else 0
            points.append((longitude, latitude))
        shift = -360 * round(sum(longitude for longitude, _ in points) / len(points) / 360)
        places = (f"{(lon + shift + 180) / 360 * WIDTH:.1f} {(NORTH - lat) / (NORTH - SOUTH) * HEIGHT:.1f}" for lon, lat in points)
        return f"M{' '.join(dict.fromkeys(places))}z"

    countries = [country for country in topology["objects"]["countries"]["geometries"] if country["properties"]["name"] != "Antarctica"]
    polygons = (polygon for country in countries for polygon in (country["arcs"] if country["type"] == "MultiPolygon" else [country["arcs"]]))
    path = "".join(outline(polygon[0]) for polygon in polygons)
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}"><path fill="#fff" stroke="#ccd5df" stroke-width=".5" d="{path}"/></svg>\n'
    Path(__file__).parent.parent.joinpath("web-demo/static/world.svg").write_text(svg)


main()
