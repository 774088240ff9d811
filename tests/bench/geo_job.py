"""One geo job for every server: an mmdb that maps networks to countries, and four replicas."""

import math
import random
import struct
import tomllib
from pathlib import Path
from typing import Any

from harness import ROOT

SERVICE = (ROOT / "examples/service.toml").read_text()
REPLICAS: list[dict[str, Any]] = tomllib.loads(SERVICE)["replica"]
PREFIX_BITS = 18


def countries() -> dict[str, tuple[float, float]]:
    rows = (line.split("\t") for line in (ROOT / "hosts/common/geo/data/places.tsv").read_text().splitlines())
    of_countries = (row for row in rows if row[0].isupper())
    # gdnsd refuses codes that ISO has not assigned, or has withdrawn.
    return {row[0]: (float(row[1]), float(row[2])) for row in of_countries if row[0] != "XK"}


def nearest_replica(position: tuple[float, float]) -> dict[str, Any]:
    def closeness(replica: dict[str, Any]) -> float:
        (lat1, lon1), (lat2, lon2) = (map(math.radians, point) for point in (position, replica["location"]))
        return math.sin(lat1) * math.sin(lat2) + math.cos(lat1) * math.cos(lat2) * math.cos(lon1 - lon2)

    return max(REPLICAS, key=closeness)


def encode(value: Any) -> bytes:
    """The MaxMind DB encoding, for short values. Bytes are taken as encoded already."""
    if isinstance(value, dict):
        return bytes([0xE0 | len(value)]) + b"".join(encode(key) + encode(item) for key, item in value.items())
    if isinstance(value, str):
        return bytes([0x40 | len(value)]) + value.encode()
    return value if isinstance(value, bytes) else b"\xa2" + struct.pack(">H", value)


def write_database(path: Path) -> None:
    """Gives each /18 of IPv4 a country at random, in MaxMind's record layout."""
    data, offsets, seeded = b"", [], random.Random(1)
    for code in countries():
        offsets.append(len(data))
        data += encode({"continent": {"code": "EU"}, "country": {"iso_code": code}})
    nodes = 2**PREFIX_BITS - 1
    children = (child if child < nodes else nodes + 16 + seeded.choice(offsets) for child in range(1, 2 * nodes + 1))
    metadata = {
        "binary_format_major_version": 2,
        "binary_format_minor_version": 0,
        "build_epoch": b"\x04\x02" + struct.pack(">I", 1_800_000_000),
        "database_type": "GeoIP2-Country",
        "description": {"en": "benchmark"},
        "ip_version": 4,
        "languages": b"\x01\x04" + encode("en"),
        "node_count": b"\xc4" + struct.pack(">I", nodes),
        "record_size": 24,
    }
    tree = b"".join(child.to_bytes(3, "big") for child in children)
    path.write_bytes(tree + bytes(16) + data + b"\xab\xcd\xefMaxMind.com" + encode(metadata))
