"""Starts each peer on the geo job, with one thread. A peer maps each country to its nearest replica."""

import json
from pathlib import Path
from typing import Callable

from geo_job import REPLICAS, countries, nearest_replica
from harness import SERVER_CORE, TOOL, Bench, Process

ZONE = "@ 60 SOA ns hostmaster 1 7200 1800 1209600 60\n@ 60 NS ns\nns 60 A 127.0.0.1\n"
CHOICES = {code: nearest_replica(position) for code, position in countries().items()}


def echo(bench: Bench, port: int, _name: str, _database: Path) -> Process:
    return bench.start([TOOL, "echo", f"127.0.0.1:{port}"], SERVER_CORE)


def knot(bench: Bench, port: int, name: str, database: Path) -> Process:
    views = "".join(f'  - geo: "{code}"\n    A: {replica["address"]}\n' for code, replica in CHOICES.items())
    folder = bench.write("knot/views", f"{name}:\n{views}").parent
    bench.write("knot/donar.test.zone", ZONE)
    config = f"""
server:
  listen: 127.0.0.1@{port}
  rundir: {folder}
  udp-workers: 1
  tcp-workers: 1
  edns-client-subnet: on
database:
  storage: {folder}
mod-geoip:
  - id: geo
    config-file: {folder}/views
    ttl: 30
    mode: geodb
    geodb-file: {database}
    geodb-key: country/iso_code
zone:
  - domain: donar.test
    storage: {folder}
    module: mod-geoip/geo
"""
    return bench.start(["knotd", "-c", bench.write("knot/conf", config)], SERVER_CORE)


def gdnsd(bench: Bench, port: int, name: str, database: Path) -> Process:
    folder = bench.write("gdnsd/zones/donar.test", f"{ZONE}{name}. 30 DYNA geoip!www\n").parent.parent
    rules = " ".join(f"{code} => [{replica['name']}]" for code, replica in CHOICES.items())
    addresses = " ".join(f"{replica['name']} => {replica['address']}" for replica in REPLICAS)
    names = " ".join(replica["name"] for replica in REPLICAS)
    config = f"""
options => {{ listen => 127.0.0.1:{port} udp_threads => 1 tcp_threads => 1 run_dir => {folder}/run state_dir => {folder}/state }}
plugins => {{ geoip => {{
  maps => {{ world => {{ geoip2_db => {database} datacenters => [{names}] map => {{ EU => {{ {rules} }} }} }} }}
  resources => {{ www => {{ map => world dcmap => {{ {addresses} }} }} }}
}} }}
"""
    bench.write("gdnsd/config", config)
    return bench.start(["gdnsd", "-c", folder, "start"], SERVER_CORE)


def powerdns(bench: Bench, port: int, name: str, database: Path) -> Process:
    records: dict[str, list[dict[str, str]]] = {
        "donar.test": [{"soa": "ns.donar.test hostmaster.donar.test 1 7200 1800 1209600 60"}, {"ns": "ns.donar.test"}],
        **{f"{code.lower()}.geo.donar.test": [{"a": replica["address"]}] for code, replica in CHOICES.items()},
    }
    zone = {"domain": "donar.test", "ttl": 30, "records": records, "services": {name: "%cc.geo.donar.test"}}
    zones = bench.write("pdns/zones.yaml", json.dumps({"domains": [zone]}))
    settings = (
        f"no-config launch=geoip geoip-database-files=mmdb:{database} geoip-zones-file={zones} local-address=127.0.0.1 "
        f"local-port={port} socket-dir={zones.parent} edns-subnet-processing=yes receiver-threads=1 "
        "distributor-threads=1 security-poll-suffix= cache-ttl=0 query-cache-ttl=0"
    )
    return bench.start(["pdns_server", *(f"--{setting}" for setting in settings.split())], SERVER_CORE)


PEERS: dict[str, Callable[[Bench, int, str, Path], Process]] = {"echo": echo, "gdnsd": gdnsd, "Knot": knot, "PowerDNS": powerdns}
