"""Stands in for an 802.1Q device, which the kernel may lack.

Usage: vlan.py ID. It makes the interface vlanID, whose frames have that tag on eth0.
"""

import fcntl
import os
import select
import socket
import struct
import sys

TUNSETIFF, TAP_WITHOUT_INFO = 0x400454CA, 0x1002
SOL_PACKET, PACKET_AUXDATA, VLAN_VALID, ETH_P_ALL = 263, 8, 0x10, 3
ID = int(sys.argv[1])

tap = os.open("/dev/net/tun", os.O_RDWR)
fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", f"vlan{ID}".encode(), TAP_WITHOUT_INFO))
trunk = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
trunk.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
trunk.bind(("eth0", ETH_P_ALL))
os.system(f"ip link set vlan{ID} up")
while True:
    ready = select.select([tap, trunk], [], [])[0]
    if tap in ready:
        frame = os.read(tap, 65536)
        trunk.send(frame[:12] + struct.pack("!HH", 0x8100, ID) + frame[12:])
    if trunk in ready:
        # The kernel has taken the tag off, and says what it was.
        frame, notes, _, origin = trunk.recvmsg(65536, 64)
        status, tag = struct.unpack_from("I12xH", notes[0][2])
        if origin[2] != socket.PACKET_OUTGOING and status & VLAN_VALID and tag & 0xFFF == ID:
            os.write(tap, frame)
