"""The test's traffic, and its own reading of what comes back."""

import random
import struct
from pathlib import Path

RULES = """table=0,priority=3,tcp,tp_dst=23,actions=drop
table=0,priority=2,ip,nw_src=10.66.0.0/16,actions=drop
table=0,priority=1,actions=next
table=1,priority=1,actions=next
"""
TCP, UDP = 6, 17
OUTER = 62
FLOWS = 100


def checksum(data: bytes) -> int:
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF


def frame(seed: int, mtu: int, with_checksums: bool) -> tuple[bytes, bool]:
    """TCP or UDP over IPv4 or IPv6, tagged or not, and whether RULES let it pass. A third fill the MTU."""
    flow, pick = random.Random(seed % FLOWS), random.Random(-seed)
    protocol, port, network = flow.choice([TCP, UDP]), flow.choice([23, 53, 80]), flow.choice([1, 2, 66])
    is_ipv6, tag = flow.random() < 0.25, flow.choice([b"", b"", b"\x81\x00\x00\x05"])
    room, traffic_class = mtu - (40 if is_ipv6 else 20) - (20 if protocol == TCP else 8), pick.randrange(256)
    payload = pick.randbytes(pick.choice([18, 19, 1001, pick.randrange(18, room), room, room]))
    if protocol == TCP:
        segment, field = struct.pack("!HHIIHHI", 1024 + seed % FLOWS, port, seed, 0, 0x5010, 512, 0) + payload, 16
    else:
        segment, field = struct.pack("!HHHH", 1024 + seed % FLOWS, port, 8 + len(payload), 0) + payload, 6
    if is_ipv6:
        addresses = b"".join(b"\x20\x01\x0d\xb8" + flow.randbytes(12) for _ in range(2))
        header = struct.pack("!IHBB", 6 << 28 | traffic_class << 20, len(segment), protocol, 64) + addresses
    else:
        addresses = bytes([10, network, 0, 1, 192, 0, 2, 1])
        header = struct.pack("!HHIBBH", 0x4500 | traffic_class, 20 + len(segment), 0, 64, protocol, 0) + addresses
        if with_checksums:
            header = header[:10] + struct.pack("!H", checksum(header)) + addresses
    if with_checksums:
        total = checksum(addresses + struct.pack("!HH", protocol, len(segment)) + segment)
        segment = segment[:field] + struct.pack("!H", total) + segment[field + 2 :]
    link = bytes.fromhex("020000000002 020000000001") + tag + (b"\x86\xdd" if is_ipv6 else b"\x08\x00")
    # `tcp` and `ip` in a rule mean IPv4.
    return link + header + segment, is_ipv6 or not (network == 66 or (protocol, port) == (TCP, 23))


def network_header(data: bytes) -> bytes:
    return data[18:] if data[12] == 0x81 else data[14:]


def class_of(data: bytes) -> int:
    """The DSCP and ECN bits."""
    first = int.from_bytes(network_header(data)[:2], "big")
    return (first >> 4 if first >> 12 == 6 else first) & 0xFF


def ports_of(data: bytes) -> tuple[int, ...]:
    packet = network_header(data)
    return struct.unpack_from("!HH", packet, 40 if packet[0] >> 4 == 6 else 20)


def answer_to(data: bytes) -> bytes:
    """The same frame with its IP addresses and ports exchanged, which changes no checksum."""
    packet = network_header(data)
    start, size = (8, 16) if packet[0] >> 4 == 6 else (12, 4)
    head, source, destination, near, far = struct.unpack_from(f"{start}s{size}s{size}s2s2s", packet)
    return data[: -len(packet)] + head + destination + source + far + near + packet[start + 2 * size + 4 :]


def inside_geneve(outer: bytes) -> bytes | None:
    """The inner frame, if the outer headers are sound by RFC 791, 768 and 8926."""
    ether_type, ip_length, protocol, port, udp_length, words, inner = struct.unpack_from("!12xH2xH5xB12xHH2xBxH", outer)
    is_sound = (
        (ether_type, protocol, port, inner) == (0x0800, UDP, 6081, 0x6558)
        and (ip_length + 14, udp_length + 34, 50 + 4 * words) == (len(outer), len(outer), OUTER)
        and checksum(outer[14:34]) == 0
        and class_of(outer) == class_of(outer[OUTER:])
    )
    return outer[OUTER:] if is_sound else None


def save(path: Path, frames: list[bytes]) -> None:
    records = (struct.pack("=4I", 0, 0, len(data), len(data)) + data for data in frames)
    path.write_bytes(struct.pack("=IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))


def load(path: Path) -> list[bytes]:
    rest, frames = path.read_bytes()[24:], []
    while rest:
        end = 16 + struct.unpack_from("=I", rest, 8)[0]
        frames.append(rest[16:end])
        rest = rest[end:]
    return frames
