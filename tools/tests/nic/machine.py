"""An emulated server with two NUMA nodes, an IOMMU and four e1000e NICs, and no other network.

    tester 41:00.0 --- 42:00.0 port 0 (node 0)   port 1 (node 1) 81:00.0 --- 82:00.0 tester
"""

import shutil
import socket
import subprocess
import threading
from pathlib import Path

HERE = Path(__file__).parent
MODULES = ["virtio_pci", "9pnet_virtio", "9p", "e1000e", "vfio_iommu_type1", "vfio-pci"]


def output(*command: str | Path, folder: Path | None = None) -> str:
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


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


def make_initramfs(work: Path, kernel: Path) -> Path:
    root = work / "initramfs"
    shutil.rmtree(root, ignore_errors=True)
    (root / "modules").mkdir(parents=True)
    shutil.copy("/bin/busybox", root)
    shutil.copy(HERE / "init", root)
    release = next(kernel.glob("lib/modules/*")).name
    plan = output("/sbin/modprobe", "-d", kernel, "-S", release, "--show-depends", "-a", *MODULES)
    files = dict.fromkeys(line.split()[1] for line in plan.splitlines() if line.startswith("insmod"))
    for order, file in enumerate(map(Path, files)):
        shutil.copy(file, root / "modules" / f"{order:02}-{file.name}")
    output("sh", "-c", "find . | busybox cpio -o -H newc -R 0:0 >../initramfs.cpio 2>/dev/null", folder=root)
    return work / "initramfs.cpio"


def hardware() -> str:
    options = """-nodefaults -display none -no-reboot -serial stdio -accel tcg -cpu max -smp 2,sockets=2
        -M q35,kernel-irqchip=split -m 2G -device intel-iommu,intremap=on
        -device pxb-pcie,id=near,bus=pcie.0,bus_nr=0x40,numa_node=0
        -device pxb-pcie,id=far,bus=pcie.0,bus_nr=0x80,numa_node=1"""
    for node in range(2):
        options += f" -object memory-backend-ram,id=ram{node},size=1G -numa node,cpus={node},memdev=ram{node}"
    for nic, bus in enumerate(["near", "near", "far", "far"]):
        options += f""" -device pcie-root-port,id=slot{nic},bus={bus},chassis={nic + 1}
            -netdev hubport,id=wire{nic},hubid={nic // 2}
            -device e1000e,id=nic{nic},bus=slot{nic},netdev=wire{nic},romfile="""
    return options


def boot(work: Path, seconds: int) -> None:
    """Runs share/guest.sh in the machine, which may ask for a link to be cut or mended."""
    kernel = unpack_kernel(work)
    command: list[str | Path] = ["qemu-system-x86_64"]
    command += ["-kernel", next(kernel.glob("boot/vmlinuz-*")), "-initrd", make_initramfs(work, kernel)]
    command += ["-append", "console=ttyS0 quiet panic=-1 intel_iommu=on iommu=pt"]
    command += ["-virtfs", "local,path=/usr,mount_tag=usr,security_model=none,readonly=on,multidevs=remap"]
    command += ["-virtfs", "local,path=share,mount_tag=share,security_model=none"]
    # After the shares, which would otherwise be plugged into a NIC bus.
    command += hardware().split()
    monitor, its_end = socket.socketpair()
    command += ["-chardev", f"socket,id=monitor,fd={its_end.fileno()}", "-mon", "monitor"]
    with monitor, its_end, (work / "console.log").open("wb", buffering=0) as log, subprocess.Popen(
        command, cwd=work, pass_fds=[its_end.fileno()],
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as qemu:
        limit = threading.Timer(seconds, qemu.kill)
        limit.start()
        try:
            for line in qemu.stdout or []:
                log.write(line)
                if line.strip() in (b"link off", b"link on"):
                    monitor.sendall(b"set_link nic3 " + line.split()[1] + b"\n")
        finally:
            limit.cancel()
            qemu.kill()
