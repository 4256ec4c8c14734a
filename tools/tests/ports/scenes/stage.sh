# What the scenes share. Any command that fails fails the scene.
set -eux
mount -t tmpfs none /run

# host NAME: a namespace whose eth0 is joined to the interface NAME here.
host() {
    ip netns add "$1"
    ip link add "$1" up type veth peer eth0 netns "$1"
    ip -n "$1" link set eth0 up
}

on() { ip netns exec "$@"; }

# Repeats a command until it succeeds.
await() {
    local -
    set +x
    for _ in $(seq 300); do
        if "$@"; then return; fi
        sleep 0.1
    done
    return 1
}

# Runs a graph in the background, and returns once its ports are up.
start() {
    rm -f control
    "$DETENT" run -u control "$@" >report &
    router=$!
    await test -S control
}

stop() {
    kill "$router"
    wait "$router"
}

# says TEXT COMMAND...: the command prints TEXT, whatever its status.
says() {
    "${@:2}" >said 2>&1 || true
    cat said
    grep -qF -- "$1" said
}

# For stateful graphs.

# talk HOST ARGUMENTS...: runs talk.py there.
talk() { on "$1" python3 "$SCENES/talk.py" "${@:2}"; }

# serve HOST PORT
serve() {
    talk "$1" serve "$2" &
    await sh -c "ip netns exec $1 ss -Hltn | grep -q :$2"
}

# hops "ADDRESS..." HOST ARGUMENTS...: traceroute finds these. Each hop has its own run: an error that is read
# as it arrives can stay pending on a raw socket, and traceroute then spins and misses the last answer.
hops() {
    local address ttl=0
    for address in $1; do
        ttl=$((ttl + 1))
        test "$(on "$2" traceroute -n -q1 -f$ttl -m$ttl -w20 "${@:3}" | awk 'NR == 2 { print $2 }')" = "$address"
    done
}

# beyond ROUTER HOST NET: puts a host at NET.2, behind the namespace ROUTER at NET.1.
beyond() {
    ip netns add "$2"
    ip -n "$1" link add eth1 up type veth peer eth0 netns "$2"
    ip -n "$2" link set eth0 up
    ip -n "$1" address add "$3.1/24" dev eth1
    ip -n "$2" address add "$3.2/24" dev eth0
    ip -n "$2" route add default via "$3.1"
    on "$1" sysctl -w net.ipv4.ip_forward=1
}

ctl() { "$DETENT" ctl --socket control "$@"; }
