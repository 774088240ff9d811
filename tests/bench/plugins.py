"""A plugin's speed beside native code, and the memory that 100 services' plugins add to a node."""

import random

from harness import ROOT, TOOL, Bench, Node, output

PLUGIN = ROOT / "target/plugins/egress_price.wasm"


def main() -> None:
    print(output([TOOL, "plugin", PLUGIN]))
    seeded = random.Random(1)

    def place() -> str:
        return f"{seeded.uniform(-60, 70):.2f},{seeded.uniform(-180, 180):.2f}"

    with Bench() as bench:
        geo = bench.write("geo.csv", "".join(f"11.{n // 256}.{n % 256}.0/24,{place()}\n" for n in range(5000)))
        node = Node(bench, f"geo = '{geo}'")
        for service in range(100):
            replicas = (f"[[replica]]\nname = 'r{n}'\naddress = '192.0.2.{n}'\nlocation = [{place()}]\ntags.price = {n}\n" for n in range(50))
            node.apply(f"name = 's{service}'\n{''.join(replicas)}")
        before = node.process.megabytes()
        for service in range(100):
            # A custom section makes each a different plugin, compiled and cached apart.
            path = bench.folder / "plugin.wasm"
            path.write_bytes(PLUGIN.read_bytes() + bytes([0, 3, 1, ord("n"), service]))
            node.run("plugin", "upload", path, "--service", f"s{service}")
        added = node.process.megabytes("VmHWM") - before
    print(f"\n100 services of that size, each with its own plugin, add at most {added:.0f} MB to a node of {before:.0f} MB.")


if __name__ == "__main__":
    main()
