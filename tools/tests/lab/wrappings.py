"""Sends one UDP datagram in each way of wrapping it, from a lab's first host to its second.

Usage: wrappings.py PORT. A datagram's payload is the name of its wrapping, and then zeros.
"""

import socket
import struct
import sys
from collections.abc import Iterator

SOURCE, DESTINATION = bytes([2, 0, 0, 0, 0, 1]), bytes([2, 0, 0, 0, 0, 2])
BROADCAST = b"\xff" * 6
FOUR = b"".join(socket.inet_aton(it) for it in ["192.0.2.1", "192.0.2.2"])
SIX = b"".join(socket.inet_pton(socket.AF_INET6, it) for it in ["2001:db8::1", "2001:db8::2"])
UDP, FRAGMENT, MORE = 17, 44, 0x2000
PORT = int(sys.argv[1])


def checksum(data: bytes) -> bytes:
    return struct.pack("!H", 0xFFFF - int.from_bytes(data, "big") % 0xFFFF)


def udp(name: str, addresses: bytes) -> bytes:
    head, payload = struct.pack("!HHH", 1024, PORT, 48), name.encode().ljust(40, b"\0")
    return head + checksum(addresses + struct.pack("!HH", UDP, 48) + head + payload) + payload


def ipv4(payload: bytes, protocol: int = UDP, options: bytes = b"", fragment: int = 0) -> bytes:
    length = 20 + len(options)
    head = struct.pack("!BBHHHBB", 0x40 | length // 4, 0, length + len(payload), PORT, fragment, 64, protocol)
    return b"\x08\x00" + head + checksum(head + FOUR + options) + FOUR + options + payload


def ipv6(payload: bytes, protocol: int = UDP, length: int | None = None) -> bytes:
    stated = len(payload) if length is None else length
    return b"\x86\xdd" + struct.pack("!IHBB", 6 << 28, stated, protocol, 64) + SIX + payload


def extension(following: int) -> bytes:
    return bytes([following]) + bytes(7)


def piece(data: bytes, following: int, offset: int, more: bool, number: int) -> bytes:
    return ipv6(struct.pack("!BxHHH", following, offset | more, PORT, number) + data, FRAGMENT)


def wrappings() -> Iterator[list[bytes]]:
    """Each one's frames, from the EtherType on."""
    for name, front in [
        ("priority tag", "8100 a000"),
        ("stacked tags", "88a8 0000 8100 0000"),
        ("nine tags", "8100 0000" * 9),
        ("tag 5", "8100 0005"),
        ("old tag", "9100 0000"),
        ("snap", "004c aaaa03 000000"),
        ("jumbo snap", "8870 aaaa03 000000"),
    ]:
        yield [bytes.fromhex(front) + ipv4(udp(name, FOUR))]
    yield [bytes.fromhex("8847 00000140") + ipv4(udp("mpls", FOUR))[2:]]
    yield [ipv4(udp("options", FOUR), options=b"\x01" * 40)]
    yield [ipv4(udp("trailer", FOUR) + b"x") + b"yz"]
    yield [ipv4(udp("reserved flag", FOUR), fragment=0x8000)]
    yield [ipv4(bytes([UDP, 2]) + bytes(14) + udp("ah", FOUR), 51)]
    yield [ipv4(ipv4(udp("ip in ip", FOUR))[2:], 4)]
    yield [ipv4(ipv6(udp("six in four", SIX))[2:], 41)]
    whole = udp("tiny fragments", FOUR)
    yield [ipv4(whole[8:], fragment=1), ipv4(whole[:8], fragment=MORE)]
    whole = udp("overlap", FOUR)
    yield [ipv4(bytes(8) + whole[8:16], fragment=MORE), ipv4(whole[:24], fragment=MORE), ipv4(whole[24:], fragment=3)]
    for kind in [0, 43, 51, 60, 135, 139, 140, 253, 254]:
        yield [ipv6(extension(UDP) + udp(f"extension {kind}", SIX), kind)]
    yield [ipv6(extension(60) * 3 + extension(UDP) + udp("chain", SIX), 0)]
    yield [ipv6(udp("no length", SIX), length=0)]
    yield [ipv6(ipv6(udp("six in six", SIX))[2:], 41)]
    yield [ipv6(bytes([41, 2, 4]) + bytes(5) + SIX[16:] + ipv6(udp("segments", SIX))[2:], 43)]
    yield [piece(udp("atomic fragment", SIX), UDP, 0, False, 1)]
    whole = udp("six fragments", SIX)
    yield [piece(whole[:8], UDP, 0, True, 2), piece(whole[8:], UDP, 8, False, 2)]
    yield [piece(extension(UDP), 60, 0, True, 3), piece(udp("split chain", SIX), 60, 8, False, 3)]
    whole = udp("lying fragment", SIX)
    yield [piece(whole[:8], UDP, 0, True, 4), piece(whole[8:], 6, 8, False, 4)]
    yield [ipv4(udp("plain", FOUR))]


with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
    raw.bind(("eth0", 0))
    for frames in wrappings():
        for to in [DESTINATION, BROADCAST]:
            for frame in frames:
                raw.send(to + SOURCE + frame)
