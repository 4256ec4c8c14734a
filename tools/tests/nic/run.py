"""`make test-nic`: the shipped graphs and commands on emulated PCI NICs."""

import argparse
import shutil
import sys
import time
from pathlib import Path

import machine
import scenes
from cards import CARDS, Card

TIME_LIMIT = 1800
BOOTS = 3


def play(detent: Path, work: Path, share: Path, card: Card, chosen: list[str]) -> int:
    """Boots one machine, and returns how many checks failed."""
    shutil.rmtree(share, ignore_errors=True)
    shutil.copytree(machine.GUEST, share)
    shutil.copy(machine.GUEST / "../../../../graphs/pipeline.click", share)
    for _ in range(BOOTS):
        scenes.prepare(share, card, [scene for scene in chosen if not (share / f"{scene}.finished").exists()])
        if not machine.boot(detent, work, share, card, TIME_LIMIT):
            break
        print("  the emulator froze before the last scene ended", flush=True)
    failures = 0
    for scene in chosen:
        print(f"  {scene}")
        if not (share / f"{scene}.finished").exists():
            print(*(share / "console.log").read_text(errors="replace").splitlines()[-30:], sep="\n")
            print(f"    FAIL  the machine stopped early or ran over {TIME_LIMIT} s; see {share}/console.log")
            return failures + 1
        for claim, found, expected in scenes.SCENES[scene](share, card):
            print(f"    ok    {claim}" if found == expected else f"    FAIL  {claim}: {found!r:.300}, not {expected!r:.300}")
            failures += found != expected
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("detent", type=Path, help="the program to test")
    parser.add_argument("work", type=Path, help="a folder for the kernel, and for each machine's files and console")
    parser.add_argument("--card", action="append", choices=CARDS, help="only this card; may be repeated")
    parser.add_argument("--scene", action="append", choices=scenes.SCENES, help="only this scene; may be repeated")
    options = parser.parse_args()
    version, names = machine.qemu_version(), options.card or list(CARDS)
    if "igb" in names and int(version.split(".")[0]) < machine.LEAST_QEMU:
        parser.exit(1, f"QEMU {version} has no igb card. `make test-nic` installs a newer one on Debian; or choose others with --card.\n")
    work, failures = options.work.resolve(), 0
    work.mkdir(parents=True, exist_ok=True)
    for name in names:
        chosen = [scene for scene in options.scene or scenes.SCENES if scenes.suits(scene, CARDS[name])]
        if chosen:
            print(f"{name}, in QEMU {version}", flush=True)
            start = time.monotonic()
            failures += play(options.detent, work, work / name, CARDS[name], chosen)
            print(f"  took {time.monotonic() - start:.0f} s\n", flush=True)
    print(f"test-nic: {failures} failed" if failures else "test-nic: passed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
