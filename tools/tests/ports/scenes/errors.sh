ip link add near up type veth peer far
refused() {
    says "$1" "${@:2}"
    grep -q 'config:1' said
}
without() { setpriv --bounding-set "-$1" --inh-caps "-$1" "${@:2}"; }

refused "has lo, far, near" "$DETENT" run -e 'FromDevice(neat) -> Discard'
refused "ip link set far up" "$DETENT" run -e 'Idle -> ToDevice(far)'
refused CAP_NET_RAW without net_raw "$DETENT" run -e 'FromDevice(near) -> Discard'
refused CAP_NET_ADMIN without net_admin "$DETENT" run -e 'KernelTun(10.1.0.1/24) -> Discard'
refused "it exists" "$DETENT" run -e 'FromHost(near) -> Discard'
"$DETENT" check <(echo 'FromDevice(neat) -> ToDevice(far)')
