"""An emulated server with two NUMA nodes, an IOMMU, and six NICs of one kind. It has no other network.

    41:00.0 --- 42:00.0    on node 0
    81:00.0 --- 82:00.0    on node 1
    83:00.0 --- 84:00.0    on node 1
"""

import lzma
import os
import shutil
import socket
import subprocess
import threading
import time
from pathlib import Path

from cards import Card

GUEST = Path(__file__).parent / "guest"
MODULES = ["virtio_pci", "9pnet_virtio", "9p", "vfio_iommu_type1", "vfio-pci"]
NICS = [f"0000:{bus}:00.0" for bus in [41, 42, 81, 82, 83, 84]]
# The first with igb.
LEAST_QEMU = 8
# Seconds without a heartbeat, after which the machine is taken to have frozen.
LONGEST_SILENCE = 120


def output(*command: str | Path, folder: Path | None = None) -> str:
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def qemu_version() -> str:
    return output("qemu-system-x86_64", "--version").split()[3]


def unpack_kernel(work: Path) -> Path:
    """Debian's kernel, unpacked once and never installed."""
    root = work / "kernel"
    if not list(root.glob("lib/modules/*/modules.dep")):
        if not list(work.glob("linux-image-*.deb")):
            package = output("apt-cache", "depends", "linux-image-amd64").split("Depends:")[1].split()[0]
            output("apt-get", "download", package, folder=work)
        output("dpkg-deb", "-x", next(work.glob("linux-image-*.deb")), root)
        if not (root / "lib").exists():
            (root / "lib").symlink_to("usr/lib")
        output("/sbin/depmod", "-b", root, next(root.glob("lib/modules/*")).name)
    return root


def make_initramfs(work: Path, kernel: Path, card: Card, detent: Path) -> Path:
    root = work / f"initramfs-{card.module}"
    shutil.rmtree(root, ignore_errors=True)
    (root / "modules").mkdir(parents=True)
    (root / "applets").mkdir()
    shutil.copy(detent, root / "applets/detent")
    shutil.copy("/bin/busybox", root)
    shutil.copy(GUEST / "init", root)
    release = next(kernel.glob("lib/modules/*")).name
    plan = output("/sbin/modprobe", "-d", kernel, "-S", release, "--show-depends", "-a", *MODULES, card.module)
    files = dict.fromkeys(line.split()[1] for line in plan.splitlines() if line.startswith("insmod"))
    for order, file in enumerate(map(Path, files)):
        # Debian 13 packs its modules.
        module = lzma.decompress(file.read_bytes()) if file.suffix == ".xz" else file.read_bytes()
        (root / "modules" / f"{order:02}-{file.name.removesuffix('.xz')}").write_bytes(module)
    output("sh", "-c", f"find . | busybox cpio -o -H newc -R 0:0 >../{root.name}.cpio 2>/dev/null", folder=root)
    shutil.rmtree(root)
    return root.with_suffix(".cpio")


def hardware(card: Card) -> str:
    options = """-nodefaults -display none -no-reboot -serial stdio -accel tcg -cpu max -smp 2,sockets=2
        -M q35,kernel-irqchip=split -m 3G -device intel-iommu,intremap=on
        -device pxb-pcie,id=near,bus=pcie.0,bus_nr=0x40,numa_node=0
        -device pxb-pcie,id=far,bus=pcie.0,bus_nr=0x80,numa_node=1"""
    for node in range(2):
        options += f" -object memory-backend-ram,id=ram{node},size=1536M -numa node,cpus={node},memdev=ram{node}"
    for nic, bus in enumerate(["near"] * 2 + ["far"] * 4):
        tap = f"tap,ifname=tap{nic},queues={card.queues},script=no,downscript=no"
        cable = tap if card.needs_taps else f"hubport,hubid={nic // 2}"
        options += f""" -device pcie-root-port,id=slot{nic},bus={bus},chassis={nic + 1} -netdev {cable},id=wire{nic}
            -device {card.device},id=nic{nic},bus=slot{nic},netdev=wire{nic},romfile="""
    return options


def among_taps() -> list[str]:
    """What runs a command in a new network namespace, in which a silent bridge joins each pair of taps."""
    script = "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6\n"
    for cable in range(len(NICS) // 2):
        script += f"ip link add name cable{cable} up type bridge mcast_snooping 0 ageing_time 0\n"
    for nic in range(len(NICS)):
        script += f"ip tuntap add dev tap{nic} mode tap multi_queue\n"
        script += f"ip link set tap{nic} mtu 16000 master cable{nic // 2} up\n"
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    return ["unshare", "--net", *as_root, "sh", "-ec", script + 'exec "$@"', "sh"]


def boot(detent: Path, work: Path, share: Path, card: Card, seconds: int) -> bool:
    """Runs main.sh of `share` in the machine, which may ask for a link to be cut or mended.

    Returns whether the machine froze. Now and then an emulated CPU's timer interrupt stays in service for
    good, and nothing that sleeps on that CPU wakes again.
    """
    kernel = unpack_kernel(work)
    command: list[str | Path] = [*(among_taps() if card.needs_taps else []), "qemu-system-x86_64"]
    command += ["-kernel", next(kernel.glob("boot/vmlinuz-*")), "-initrd", make_initramfs(work, kernel, card, detent)]
    command += ["-append", "console=ttyS0 quiet panic=-1 intel_iommu=on iommu=pt mitigations=off init_on_alloc=0 no_timer_check"]
    command += ["-virtfs", "local,path=/usr,mount_tag=usr,security_model=none,readonly=on,multidevs=remap"]
    command += ["-virtfs", "local,path=.,mount_tag=share,security_model=none"]
    # After the shares, which would otherwise be plugged into a NIC bus.
    command += hardware(card).split()
    monitor, its_end = socket.socketpair()
    command += ["-chardev", f"socket,id=monitor,fd={its_end.fileno()}", "-mon", "monitor"]
    with monitor, its_end, (share / "console.log").open("ab", buffering=0) as log, subprocess.Popen(
        command, cwd=share, pass_fds=[its_end.fileno()],
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as qemu:
        start = heartbeat = time.monotonic()

        def has_frozen() -> bool:
            return time.monotonic() > heartbeat + LONGEST_SILENCE

        def watch() -> None:
            while qemu.poll() is None and not has_frozen() and time.monotonic() < start + seconds:
                time.sleep(1)
            qemu.kill()

        threading.Thread(target=watch, daemon=True).start()
        try:
            for line in qemu.stdout or []:
                if line.strip() == b"heartbeat":
                    heartbeat = time.monotonic()
                    continue
                log.write(b"%6.1f %s" % (time.monotonic() - start, line))
                if line.strip() in (b"link off", b"link on"):
                    monitor.sendall(b"set_link nic3 " + line.split()[1] + b"\n")
        finally:
            qemu.kill()
        return has_frozen()
