# Two hosts on one subnet, with graphs/openflow.click between them.
ip link set lo up
host left
host right
ip -n left address add 10.0.0.1/24 dev eth0
ip -n right address add 10.0.0.2/24 dev eth0
export OVS_RUNDIR=$PWD

switch() { start "$GRAPHS/openflow.click" IF0=left IF1=right "$@"; }
ofctl() { ovs-ofctl -O OpenFlow13 "$1" "${TARGET:-unix:$PWD/of}" "${@:2}"; }
has_flow() { ofctl dump-flows | grep -- "$1"; }
pings() { on left ping -c1 -W20 "$@" 10.0.0.2; }
