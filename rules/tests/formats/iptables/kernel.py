"""Forwards frames through iptables. Run it in a network namespace of its own.

Standard input has one JSON object a line: `program`, `rules`, and `frames`, each a port and
hexadecimal bytes that end in the frame's number. The last frame must be one that is accepted.
For each it prints the numbers of the frames that came out, and the rules as the kernel saves them.
"""

import json
import os
import socket
import subprocess
import sys

ALL_PROTOCOLS = 3
SO_RCVBUFFORCE = 33
NEXT_HOP = bytes.fromhex("020000000009")


def run(*command: str, text: str = "") -> str:
    return subprocess.run(command, input=text, text=True, check=True, stdout=subprocess.PIPE).stdout


def build_router() -> None:
    for setting in ("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1", "ipv4/conf/all/rp_filter=0",
                    "ipv4/conf/default/rp_filter=0", "ipv6/conf/default/accept_dad=0"):
        name, value = setting.split("=")
        with open(f"/proc/sys/net/{name}", "w") as file:
            file.write(value)
    commands = ["link set lo up", "address add 192.0.2.1/32 dev lo"]
    for name in ("in0", "in1", "out0", "out1"):
        commands += [f"link add {name} address 02:00:00:00:00:01 type veth peer name far-{name}",
                     f"link set {name} up", f"link set far-{name} up"]
    for name, prefixes in (("out0", "0.0.0.0/0 ::/0"), ("out1", "10.0.1.0/24 2001:db8::100/120")):
        for prefix, hop in zip(prefixes.split(), ("198.51.100.9", "fe80::9")):
            commands += [f"neighbour add {hop} lladdr {NEXT_HOP.hex(':')} dev {name}",
                         f"route add {prefix} via {hop} dev {name} onlink"]
    run("ip", "-batch", "-", text="\n".join(commands))


def forward(frames: list[tuple[int, str]]) -> list[int]:
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS)) as wire:
        wire.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
        wire.settimeout(60)
        for port, frame in frames:
            wire.sendto(bytes.fromhex(frame), (f"far-in{port}", 0))
        numbers: list[int] = []
        while len(frames) - 1 not in numbers[-1:]:
            frame_out, (interface, *_) = wire.recvfrom(2048)
            if interface.startswith("far-out") and frame_out.startswith(NEXT_HOP):
                numbers.append(int.from_bytes(frame_out[-2:], "big"))
        return numbers


def main() -> None:
    # On one processor, frames keep their order.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    build_router()
    for line in sys.stdin:
        case = json.loads(line)
        program = case["program"]
        run(f"{program}-restore", text=case["rules"])
        print(*forward(case["frames"]))
        print(run(f"{program}-save", "-c"), end="\f")
        run(f"{program}-restore", text="*filter\n:FORWARD ACCEPT [0:0]\nCOMMIT\n")


main()
