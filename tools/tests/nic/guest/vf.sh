# The same network, with its link between two untrusted virtual functions. Linux drives their parents.
. ./two-switches.sh
parents="$c0 $c1" functions=
bind $KERNEL_DRIVER $parents
for parent in $parents; do
    echo 1 >/sys/bus/pci/devices/$parent/sriov_numvfs
    $ip link set $(interface_of $parent) mtu 2000 up
    functions="$functions $(basename $(readlink /sys/bus/pci/devices/$parent/virtfn0))"
done
set -- $functions
c0=$1 c1=$2
bind vfio-pci $c0 $c1
detent doctor --json >doctor-vf.json
round vf 1500 0 1
remove_hosts
for parent in $parents; do echo 0 >/sys/bus/pci/devices/$parent/sriov_numvfs; done
bind vfio-pci $parents
