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
