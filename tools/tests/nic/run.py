"""`make test-nic`: graphs/pipeline.click on emulated PCI NICs. Usage: run.py DETENT WORK_FOLDER"""

import json
import re
import shutil
import sys
from pathlib import Path

import machine
import packets

# Fewer than a ring holds, so that a slow emulator loses none.
SENT = 800
TIME_LIMIT = 900
TRAFFIC = [packets.frame(seed, with_checksums=True) for seed in range(SENT)]
ALLOWED = [data for data, passes in TRAFFIC if passes]
failures: list[str] = []


def check(claim: str, found: object, expected: object) -> None:
    print(f"ok    {claim}" if found == expected else f"FAIL  {claim}: {found!r:.300}, not {expected!r:.300}")
    if found != expected:
        failures.append(claim)


def prepare(share: Path, detent: Path) -> None:
    shutil.rmtree(share, ignore_errors=True)
    share.mkdir(parents=True)
    shutil.copy(detent, share / "detent")
    for file in ["guest.sh", "tester.click", "../../../graphs/pipeline.click"]:
        shutil.copy(machine.HERE / file, share)
    (share / "rules.flows").write_text(packets.RULES)
    (share / "expected").write_text(str(len(ALLOWED)))
    packets.save(share / "root-in.pcap", [data for data, _ in TRAFFIC])
    packets.save(share / "user-in.pcap", [packets.frame(seed, with_checksums=False)[0] for seed in range(SENT)])


def check_round(share: Path, name: str) -> None:
    handlers: dict[str, str] = json.loads((share / f"{name}-router.json").read_text())

    def of_ports(handler: str) -> list[str]:
        return [value for path, value in handlers.items() if path.endswith(f".{handler}")]

    inner = [packets.inside_geneve(data) for data in packets.load(share / f"{name}-out.pcap")]
    denied = SENT - len(ALLOWED)
    check(f"{len(ALLOWED)} of {SENT} packets came out, all in Geneve", (len(inner), inner.count(None)), (len(ALLOWED), 0))
    check(f"inner bytes equal and in order; {denied} denied absent", sum(a != b for a, b in zip(inner, ALLOWED)), 0)
    accounts = f"in {SENT} out {len(ALLOWED)} held 0 dropped {denied}"
    check(f"accounts: {accounts}", handlers["accounts"].split()[:8], accounts.split())
    rx, tx = (dict(re.findall(r"(\w+)\[\d+\] = (\d+)", text)) for text in of_ports("xstats"))
    counted = [int(rx["rx_good_packets"]), int(rx["rx_missed_errors"]), int(tx["tx_good_packets"])]
    check(f"xstats ({len(rx)} counters): received {SENT}, missed 0, sent {len(ALLOWED)}", counted, [SENT, 0, len(ALLOWED)])
    up = "up, 1000 Mbit/s, full duplex"
    check(f"both links {up}", of_ports("link"), [up, up])
    check("a cut link reads down, and up once mended", (share / f"{name}-link.txt").read_text().splitlines(), ["down", up])
    check("ports on nodes 0 and 1, each with a local pool", of_ports("numa_node") + of_ports("pool_node"), ["0", "1"] * 2)
    print(f"      offloads of the router's ports: {[names or 'none' for names in of_ports('offloads')]}")


def problems(report: Path) -> list[str]:
    return [finding["check"] for finding in json.loads(report.read_text())["checks"] if finding["status"] == "problem"]


def main(detent: Path, work: Path) -> int:
    share = work / "share"
    prepare(share, detent)
    machine.boot(work, TIME_LIMIT)
    if not (share / "finished").exists():
        print(*(work / "console.log").read_text(errors="replace").splitlines()[-30:], sep="\n")
        print(f"FAIL  the machine stopped early or ran over {TIME_LIMIT} s; see {work}/console.log")
        return 1
    print((share / "doctor.txt").read_text())
    check("doctor, before set-up: no hugepages", problems(share / "doctor-before.json"), ["hugepages"])
    nics = [f"0000:{bus}:00.0" for bus in ["41", "42", "81", "82"]]
    check("doctor, as nobody: memlock and the vfio groups", problems(share / "doctor-nobody.json"), ["memlock", *nics])
    print("\nAs root, one worker, on hugetlbfs:")
    check_round(share, "root")
    check("after SIGTERM, no hugepage file or page is left", (share / "left-behind").read_text().split(), ["0", "0"])
    print("\nRestarted as nobody, two workers, --in-memory; the sender leaves checksums to its NIC:")
    check_round(share, "user")
    tester: dict[str, str] = json.loads((share / "user-tester.json").read_text())
    check(f"{SENT} packets offloaded: {tester['to.offloads']}", int(tester["to.offloaded"]), SENT)
    print(f"\ntest-nic: {len(failures)} failed" if failures else "\ntest-nic: passed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2]).resolve()))
