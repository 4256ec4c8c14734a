"""Both ends of the conversations in the scenes of stateful graphs.

    talk.py serve PORT                  echoes TCP and UDP; a TCP greeting names both ends as the server sees them
    talk.py hold HOST PORT FILE         talks by TCP and UDP, makes FILE.ready, and talks on once FILE exists
    talk.py refused HOST PORT           gets no answer by either
    talk.py balance HOST PORT FILE      as hold, on 200 connections, and then counts new ones that have moved
"""

import os
import socket
import struct
import sys
import threading
import time


def family(host):
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def serve(port):
    def echo(connection):
        ends = [end[0].removeprefix("::ffff:") for end in (connection.getsockname(), connection.getpeername())]
        try:
            connection.sendall(" ".join(ends).encode().ljust(100))
            while data := connection.recv(65536):
                connection.sendall(data)
        except ConnectionError:
            pass

    def answer():
        while True:
            datagrams.sendto(*datagrams.recvfrom(65536))

    datagrams = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    datagrams.bind(("::", port))
    threading.Thread(target=answer, daemon=True).start()
    listener = socket.create_server(("::", port), family=socket.AF_INET6, dualstack_ipv6=True)
    while True:
        threading.Thread(target=echo, args=(listener.accept()[0],), daemon=True).start()


def connect(host, port, own=0):
    connection = socket.socket(family(host))
    connection.settimeout(30)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.bind(("", own))
    connection.connect((host, port))
    return connection, receive(connection, 100).decode().split()


def receive(connection, length):
    data = b""
    while len(data) < length:
        data += (part := connection.recv(length - len(data)))
        assert part
    return data


def exchange(connection, length, times):
    for _ in range(times):
        connection.sendall(data := os.urandom(length))
        assert receive(connection, length) == data


def pause(file):
    open(file + ".ready", "w").close()
    while not os.path.exists(file):
        time.sleep(0.05)


def hold(host, port, file):
    stream, ends = connect(host, port)
    datagrams = socket.socket(family(host), socket.SOCK_DGRAM)
    datagrams.settimeout(30)
    datagrams.connect((host, port))
    print(*ends, flush=True)
    for is_first in (True, False):
        exchange(stream, 30000, 20)
        exchange(datagrams, 100, 3)
        exchange(datagrams, 4000, 3)
        if is_first:
            pause(file)


def refused(host, port):
    for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
        attempt = socket.socket(family(host), kind)
        attempt.settimeout(0.5)
        try:
            attempt.connect((host, port))
            attempt.send(b"x")
            attempt.recv(1)
        except TimeoutError:
            continue
        sys.exit(f"{kind!r} got through")


def balance(host, port, file):
    def choices():
        for own in range(21000, 21500):
            connection, ends = connect(host, port, own)
            connection.close()
            yield ends[0]

    held = [connect(host, port, own)[0] for own in range(20000, 20200)]
    before = list(choices())
    pause(file)
    after = list(choices())
    for connection in held:
        exchange(connection, 10, 1)
    moved = [new for old, new in zip(before, after) if old != new]
    print(f"{len(moved)} of {len(before)} moved")
    assert len(set(before)) == 4 and len(set(moved)) == 1 and moved[0] not in before
    assert 0.1 < len(moved) / len(before) < 0.25


command, *arguments = sys.argv[1:]
globals()[command](*(int(it) if it.isdigit() else it for it in arguments))
