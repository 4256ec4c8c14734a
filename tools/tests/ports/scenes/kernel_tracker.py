"""Seeded TCP conversations, through the kernel's tracker and through ConnTracker.

Each has losses, repeats and reordering as a real one may, and at most one segment that no sound end would send.
"""

import collections
import fcntl
import os
import random
import struct
import subprocess
import sys

FIN, SYN, RST, ACK = 1, 2, 4, 16
HOSTS = [bytes([10, 0, 0, 2]), bytes([10, 0, 1, 2])]
# The kinds that only the kernel passes, as docs/flows.md lists them.
STRICTER = {"ACK from long ago", "data long since acknowledged", "data after a reset"}


def checksum(data):
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2)))
    return struct.pack("!H", 0xFFFF - (total % 0xFFFF or 0xFFFF))


def conversation(port, rng):
    """Yields each segment's kind, sender and bytes."""
    sent = [rng.choice([rng.getrandbits(32), 2**32 - 3000]) for _ in HOSTS]
    scales = [rng.choice([None, 0, 2, 7]) for _ in HOSTS]
    windows = [rng.choice([8000, 65535]) for _ in HOSTS]

    def segment(kind, side, flags, length=0, ahead=0, ack_ahead=0):
        options = bytes([1, 3, 3, scales[side]]) if flags & SYN and scales[side] is not None else b""
        ports = [port, 80][side], [port, 80][1 - side]
        numbers = (sent[side] + ahead) % 2**32, (sent[1 - side] + ack_ahead) % 2**32 if flags & ACK else 0
        tcp = struct.pack("!HHIIBBH4x", *ports, *numbers, (20 + len(options)) << 2, flags, windows[side])
        tcp += options + bytes(length)
        addresses = HOSTS[side] + HOSTS[1 - side]
        tcp = tcp[:16] + checksum(addresses + struct.pack("!HH", 6, len(tcp)) + tcp) + tcp[18:]
        ip = struct.pack("!BBHIBB2x", 0x45, 0, 20 + len(tcp), 0, 64, 6) + addresses
        return kind, side, ip[:10] + checksum(ip) + ip[12:] + tcp

    def send(kind, side, flags, length=0):
        made = segment(kind, side, flags, length)
        sent[side] += length + bool(flags & (SYN | FIN))
        return [made] * rng.choice([1, 1, 1, 2])

    side, far = rng.randrange(2), rng.randrange(2**25, 2**30)
    odd = rng.choice(["none", "before", "opening", "during", "during", "after"])
    if odd == "before":
        flags = rng.choice([ACK, SYN | ACK, FIN | ACK, RST, SYN | FIN, 0] + [SYN] * side)
        yield segment("no connection", side, flags)
    yield from send("SYN", 0, SYN)
    if odd == "opening":
        kind, flags = rng.choice([("answer to another SYN", SYN | ACK), ("refusal of another SYN", RST | ACK)])
        yield segment(kind, 1, flags, ack_ahead=far)
        return
    if rng.random() < 0.05:
        yield segment("refusal", 1, RST | ACK)
        return
    yield from send("SYN-ACK", 1, SYN | ACK)
    yield from send("third ACK", 0, ACK)
    for _ in range(rng.randrange(1, 8)):
        sender = rng.randrange(2)
        flight = [it for _ in range(rng.randrange(1, 5)) for it in send("data", sender, ACK, rng.randrange(1, 1400))]
        if rng.random() < 0.3:
            rng.shuffle(flight)
        yield from flight
        yield from send("ACK", 1 - sender, ACK)
        if rng.random() < 0.2:
            yield segment("keep-alive", sender, ACK, ahead=-1)
    if odd == "during":
        yield rng.choice([
            segment("data beyond the window", side, ACK, 10, ahead=far),
            segment("data long since acknowledged", side, ACK, 10, ahead=-far),
            segment("ACK of what was never sent", side, ACK, ack_ahead=far),
            segment("ACK from long ago", side, ACK, ack_ahead=-far),
            segment("reset outside the window", side, RST, ahead=rng.choice([far, -far])),
            segment("FIN beyond the window", side, FIN | ACK, ahead=far),
            segment("impossible flags", side, rng.choice([0, FIN, SYN | FIN, SYN | RST])),
            segment("SYN from the opener", 0, SYN, ahead=far),
            segment("SYN from the other end", 1, SYN, ahead=far),
        ])
    first = rng.randrange(2)
    if is_reset := rng.random() < 0.3:
        yield segment("reset", first, RST | ACK)
    else:
        yield from send("FIN", first, FIN | ACK)
        yield from send("data after one FIN", 1 - first, ACK, rng.randrange(500))
        yield from send("FIN", 1 - first, FIN | ACK)
        yield from send("last ACK", first, ACK)
    if odd == "after":
        yield rng.choice([
            segment("new SYN from inside", 0, SYN, ahead=far),
            segment("new SYN from outside", 1, SYN, ahead=far),
            segment("data after a reset" if is_reset else "ACK after both FINs", side, ACK, 10 * is_reset),
        ])


def tunnel(name, address):
    file = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    set_interface, tun_without_info = 0x400454CA, 0x1001
    fcntl.ioctl(file, set_interface, struct.pack("16sH22x", name.encode(), tun_without_info))
    subprocess.run(f"ip address add {address}/24 dev {name} && ip link set {name} up", shell=True, check=True)
    return file


def by_the_kernel(segments):
    """The kernel forwards a packet before the write returns."""
    tunnels = [tunnel("inside", "10.0.0.1"), tunnel("outside", "10.0.1.1")]
    for _, side, packet in segments:
        os.write(tunnels[side], packet)
        try:
            while os.read(tunnels[1 - side], 2000)[12:] != packet[12:]:
                pass
            yield True
        except BlockingIOError:
            yield False


def by_detent(segments):
    with open("in.pcap", "wb") as capture:
        capture.write(struct.pack("IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101))
        for nth, (_, _, packet) in enumerate(segments):
            capture.write(struct.pack("IIII", nth + 1, 0, len(packet), len(packet)) + packet)
    graph = """FromDump(in.pcap, FORCE_IP true, STOP true) -> side :: IPClassifier(src 10.0.0.2, -);
               side[0, 1] => [0, 1]ct :: ConnTracker(all, none);
               ct[0, 1] -> ToIPSummaryDump(-, FIELDS ts_sec, HEADER false)"""
    passed = set(subprocess.check_output([sys.argv[1], "run", "--simtime", "-e", graph]).split())
    return [b"%d" % (nth + 1) in passed for nth in range(len(segments))]


rng = random.Random(1)
segments = [it for port in range(2000, 3000) for it in conversation(port, rng)]
fates = collections.Counter(zip((it[0] for it in segments), by_the_kernel(segments), by_detent(segments)))
print(len(segments), "segments; kind, kernel, ours")
for fate, count in sorted(fates.items()):
    print(*fate, count, sep="\t")
assert {(kind, ours) for kind, kernel, ours in fates if kernel != ours} <= {(kind, False) for kind in STRICTER}
assert fates["data", True, True] > 5000 and fates["no connection", False, False] > 100
