"""What each scene of guest/ is given, and what it must leave behind."""

import json
import random
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import machine
import packets
from cards import Card

# A claim, what was found, and what was expected.
Checks = Iterator[tuple[str, object, object]]

# Few enough for any card's rings, so that a slow emulator loses none.
SENT = 300


def traffic(mtu: int, with_checksums: bool = True) -> list[bytes]:
    return [packets.frame(seed, mtu, with_checksums)[0] for seed in range(SENT)]


def allowed(mtu: int) -> list[bytes]:
    return [data for data, passes in (packets.frame(seed, mtu, True) for seed in range(SENT)) if passes]


def both_ways() -> list[bytes]:
    """Emulated cards look behind no tag for their hash."""
    frames = [data for data in traffic(1500) if data[12] != 0x81]
    return frames + [packets.answer_to(data) for data in frames]


def prepare(share: Path, card: Card, scenes: list[str]) -> None:
    kernel_driver = "virtio-pci" if card.module == "virtio_net" else card.module
    settings = f"JUMBO={card.jumbo} ALLOWED={len(allowed(1500))} KERNEL_DRIVER={kernel_driver}"
    (share / "settings").write_text(f"{settings} SCENES='{' '.join(scenes)}'\n")
    (share / "rules.flows").write_text(packets.RULES)
    packets.save(share / "root-in.pcap", traffic(1500))
    packets.save(share / "user-in.pcap", traffic(card.jumbo, with_checksums=False))
    packets.save(share / "queues-in.pcap", both_ways())
    (share / "file").write_bytes(random.Random(1).randbytes(300_000))
    for name, mtu in [("full", 1500), ("jumbo", card.jumbo)]:
        (share / f"{name}.toml").write_text((share / "network.toml").read_text().replace("1500", str(mtu)))


def read(path: Path) -> Any:
    return json.loads(path.read_text())


def problems(report: Path) -> list[str]:
    return [finding["check"] for finding in read(report)["checks"] if finding["status"] == "problem"]


def pipeline_round(share: Path, card: Card, name: str, mtu: int) -> Checks:
    handlers: dict[str, str] = read(share / f"{name}-router.json")

    def of_ports(handler: str) -> list[str]:
        return [value for path, value in handlers.items() if path.endswith(f".{handler}")]

    wanted, outer = allowed(mtu), packets.load(share / f"{name}-out.pcap")
    inner = [data for data in map(packets.inside_geneve, outer) if data]
    claim = f"{len(wanted)} of {SENT} came out in Geneve, with their DSCP and ECN; the longest has {max(map(len, outer), default=0)} bytes"
    yield claim, (len(outer), len(inner)), (len(wanted), len(wanted))
    pairs = zip(sorted(inner, key=packets.ports_of), sorted(wanted, key=packets.ports_of))
    yield "inner bytes equal, and each flow in order", sum(a != b for a, b in pairs), 0
    accounts = f"in {SENT} out {len(wanted)} held 0 dropped {SENT - len(wanted)}"
    yield f"accounts: {accounts}", handlers["accounts"].split()[:8], accounts.split()
    rx, tx = (dict(re.findall(r"(\w+)\[\d+\] = (\d+)", text)) for text in of_ports("xstats"))
    counted = [int(rx["rx_good_packets"]), int(rx["rx_missed_errors"]), int(tx["tx_good_packets"])]
    yield f"the cards counted {SENT} received, 0 missed, {len(wanted)} sent", counted, [SENT, 0, len(wanted)]
    yield f"{card.driver}, links {card.link}", of_ports("driver") + of_ports("link"), [card.driver] * 2 + [card.link] * 2
    yield "a cut link reads down, and up once mended", (share / f"{name}-link.txt").read_text().splitlines(), ["down", card.link]
    yield "ports on nodes 0 and 1, each with a local pool", of_ports("numa_node") + of_ports("pool_node"), ["0", "1"] * 2
    if name == "user" and card.queues > 1:
        yield "RSS spreads flows over the workers", "rss" in of_ports("offloads")[0], True


def pipeline(share: Path, card: Card) -> Checks:
    yield "doctor, before set-up: no hugepages", problems(share / "doctor-before.json"), ["hugepages"]
    for claim, found, expected in pipeline_round(share, card, "root", 1500):
        yield f"MTU 1500, root, one worker: {claim}", found, expected
    yield "after SIGTERM, no hugepage file or page is left", (share / "left-behind").read_text().split(), ["0", "0"]
    yield "doctor, as nobody: memlock and the vfio groups", problems(share / "doctor-nobody.json"), ["memlock", *machine.NICS]
    for claim, found, expected in pipeline_round(share, card, "user", card.jumbo):
        yield f"MTU {card.jumbo}, nobody, two workers: {claim}", found, expected
    tester: dict[str, str] = read(share / "user-tester.json")
    claim = f"the sender left checksums to its card: {tester['to.offloads'] or 'none'}"
    yield claim, int(tester["to.offloaded"]), SENT if card.offloads else 0


def queues(share: Path, card: Card) -> Checks:
    received = [packets.load(share / f"queue{queue}.pcap") for queue in range(card.queues)]
    yield f"all {len(both_ways())} frames arrived", sorted(sum(received, [])) == sorted(both_ways()), True
    yield f"every queue got some: {[len(frames) for frames in received]}", all(received), True
    flows = [{frozenset(packets.ports_of(data)) for data in frames} for frames in received]
    yield "both directions of each flow share a queue", sum(map(len, flows)), len(set().union(*flows))


def network_round(share: Path, name: str, mtu: int, setting: str) -> Checks:
    answered = re.findall(r"(\d+) received", (share / f"{name}-ping.txt").read_text())
    yield f"{setting} 10 pings of {mtu} bytes, with DF, were answered", answered, ["10"]
    yield f"{setting} 300 kB crossed by TCP", (share / f"{name}-copy").read_bytes() == (share / "file").read_bytes(), True
    s1, s2 = (read(share / f"{name}-{switch}.json")["values"] for switch in ["s1", "s2"])
    counts = {key: int(s1[f"tcam.{key}"]) for key in ["redirected", "installed", "cache_hits"]}
    yield f"{setting} s1 {', '.join(f'{key} {count}' for key, count in counts.items())}", all(counts.values()), True
    rules = [rule["rule"] for rule in read(share / f"{name}-counters.json")["rules"]]
    yield f"{setting} the controller saw telnet meet its drop rule", any("tp_dst=23" in rule for rule in rules), True
    yield f"{setting} the link came up and stayed up", [it["watch.sessions"].split()[2:] for it in [s1, s2]], [["up", "0"]] * 2


def network(share: Path, card: Card) -> Checks:
    yield from network_round(share, "full", 1500, "MTU 1500, one worker each:")
    yield from network_round(share, "jumbo", card.jumbo, f"MTU {card.jumbo}, two workers each:")


def compare(share: Path, card: Card) -> Checks:
    for mode, result in read(share / "compare.json")["modes"].items():
        yield f"{mode}: two rates", len(result["points"]), 2
        for point in result["points"]:
            figures = ", ".join(f"{key} {point[key]:.0f}" for key in ["forwarded", "rules_installed", "lost", "first_packet_p50_us"])
            is_sound = point["lost"] == 0 and point["forwarded"] > 0 and point["rules_installed"] > 0
            yield f"{mode}, {point['offered']:.0f} flows a second: {figures}", is_sound, True


SCENES: dict[str, Callable[[Path, Card], Checks]] = {scene.__name__: scene for scene in [pipeline, queues, network, compare]}


def suits(scene: str, card: Card) -> bool:
    return scene != "queues" or card.queues > 1
