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


def checksum(data: bytes) -> int:
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF


def frame(seed: int, with_checksums: bool) -> tuple[bytes, bool]:
    """TCP or UDP over IPv4 or IPv6, tagged or not, and whether RULES let it pass."""
    pick = random.Random(seed)
    protocol, port, network = pick.choice([TCP, UDP]), pick.choice([23, 53, 80]), pick.choice([1, 2, 66])
    is_ipv6, tag = pick.random() < 0.25, pick.choice([b"", b"", b"\x81\x00\x00\x05"])
    payload = pick.randbytes(pick.choice([18, 19, 200, 1001, 1370]))
    if protocol == TCP:
        segment, field = struct.pack("!HHIIHHI", 1024 + seed, port, seed, 0, 0x5010, 512, 0) + payload, 16
    else:
        segment, field = struct.pack("!HHHH", 1024 + seed, port, 8 + len(payload), 0) + payload, 6
    if is_ipv6:
        addresses = b"".join(b"\x20\x01\x0d\xb8" + pick.randbytes(12) for _ in range(2))
        header = struct.pack("!IHBB", 6 << 28, len(segment), protocol, 64) + addresses
    else:
        addresses = bytes([10, network, 0, 1, 192, 0, 2, 1])
        header = struct.pack("!HHIBBH", 0x4500, 20 + len(segment), 0, 64, protocol, 0) + addresses
        if with_checksums:
            header = header[:10] + struct.pack("!H", checksum(header)) + addresses
    if with_checksums:
        total = checksum(addresses + struct.pack("!HH", protocol, len(segment)) + segment)
        segment = segment[:field] + struct.pack("!H", total) + segment[field + 2 :]
    link = bytes.fromhex("020000000002 020000000001") + tag + (b"\x86\xdd" if is_ipv6 else b"\x08\x00")
    # `tcp` and `ip` in a rule mean IPv4.
    return link + header + segment, is_ipv6 or not (network == 66 or (protocol, port) == (TCP, 23))


def inside_geneve(outer: bytes) -> bytes | None:
    """The inner frame, if the outer headers are sound by RFC 791, 768 and 8926."""
    ether_type, ip_length, protocol, port, udp_length, words, inner = struct.unpack_from("!12xH2xH5xB12xHH2xBxH", outer)
    is_sound = (
        (ether_type, protocol, port, inner) == (0x0800, UDP, 6081, 0x6558)
        and (ip_length + 14, udp_length + 34, 50 + 4 * words) == (len(outer), len(outer), OUTER)
        and checksum(outer[14:34]) == 0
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
