# Runs inside the emulated machine: prepares it as docs/nic.md does, and then plays each scene.
set -ex
. ./settings
printf '%s\n' root:x:0:0::/:/bin/sh nobody:x:65534:65534::/:/bin/sh >/etc/passwd
ip link set lo up

# DPDK loads every driver that is installed, and Debian's 190 would take most of the time.
drivers=$(echo /usr/lib/x86_64-linux-gnu/dpdk/pmds-*)
mkdir /drivers
set +x
for name in bus_pci bus_vdev mempool_ring net_e1000 net_memif net_null net_pcap net_ring net_tap net_virtio net_vmxnet3; do
    cp -d $drivers/librte_$name.so* /drivers
done
set -x
mount --bind /drivers $drivers

# Three cables.
a0=0000:41:00.0 a1=0000:42:00.0
b0=0000:81:00.0 b1=0000:82:00.0
c0=0000:83:00.0 c1=0000:84:00.0

# await PID COMMAND...: repeats a command until it succeeds, or that process ends.
await() {
    local - process=$1
    set +x
    shift
    for _ in $(seq 200); do
        "$@" && return
        kill -0 $process
        sleep 1
    done
    return 1
}

# bind DRIVER ADDRESS...: what dpdk-devbind.py does, which takes an emulator many seconds.
bind() {
    local - driver=$1
    set +x
    shift
    for address; do
        echo $driver >/sys/bus/pci/devices/$address/driver_override
        test ! -e /sys/bus/pci/devices/$address/driver || echo $address >/sys/bus/pci/devices/$address/driver/unbind
        echo $address >/sys/bus/pci/drivers/$driver/bind
    done
}

detent doctor --json >doctor-before.json
echo 896 >/proc/sys/vm/nr_hugepages
mkdir /dev/hugepages && mount -t hugetlbfs none /dev/hugepages
bind vfio-pci $a0 $a1 $b0 $b1 $c0 $c1
detent doctor --strict >doctor.txt

for scene in $SCENES; do
    (. ./$scene.sh)
    touch $scene.finished
done
