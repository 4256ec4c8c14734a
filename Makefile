# Each target first installs the Debian packages that it lacks.

BUILD_PACKAGES := build-essential pkg-config libclang-dev libdpdk-dev
TEST_PACKAGES := python3 openssl dpdk-dev ethtool iproute2 iputils-ping socat tcpdump traceroute
TEST_PACKAGES += openvswitch-common openvswitch-testcontroller python3-os-ken frr tshark procps chromium tmux
TEST_PACKAGES += iptables openvswitch-switch etcd-server dnsmasq-base isc-dhcp-client
BENCH_PACKAGES := dpdk-dev openvswitch-switch-dpdk
CROSS_PACKAGES := mmdebstrap gcc-aarch64-linux-gnu libc6-dev-arm64-cross
NIC_PACKAGES := busybox-static iproute2 iputils-ping kmod python3

TARGET := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)
DETENT := $(TARGET)/release/detent
EXAMPLE := --manifest-path examples/own-element/Cargo.toml --target-dir $(TARGET)
RELEASED_EXAMPLE := --manifest-path compat/own-element/Cargo.toml --target-dir $(TARGET)
HOST = $(shell rustc --print host-tuple)
FUZZ := --manifest-path fuzz/Cargo.toml
MODELS := --manifest-path models/Cargo.toml
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

# Without dpkg, the build itself says what is missing. Debian starts the test controller as a
# service that listens on every address, which no test needs.
define install
	@command -v dpkg-query >/dev/null || exit 0; \
	missing=$$(for name in $(1); do \
		dpkg-query -W -f '$${Status}' $$name 2>/dev/null | grep -q 'ok installed' || echo $$name; \
	done); \
	[ -z "$$missing" ] || { $(SUDO) apt-get update && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $$missing; } || exit 1; \
	case $$missing in *openvswitch-testcontroller*) [ -e /etc/init.d/openvswitch-testcontroller ] || exit 0; \
		$(SUDO) invoke-rc.d openvswitch-testcontroller stop; \
		$(SUDO) update-rc.d openvswitch-testcontroller disable;; esac
endef

.PHONY: build deb demo test test-nic test-debian13 check-aarch64 package lint fuzz sanitize loom bench reference

build:
	$(call install,$(BUILD_PACKAGES))
	cargo build --release --locked -p detent-router

deb: build
	packaging/deb.sh $(DETENT) $(TARGET)/deb

demo: build
	$(DETENT) demo

test:
	$(call install,$(BUILD_PACKAGES) $(TEST_PACKAGES))
	cargo test --workspace --locked
	cp Cargo.lock examples/own-element/
	cargo test $(EXAMPLE) --features bench
	cp Cargo.lock compat/own-element/
	cargo test $(RELEASED_EXAMPLE)

# Boots emulated servers with PCI NICs. Not part of CI. `ARGS="--card igb --scene network"` runs a part.
test-nic: build
	$(call install,$(NIC_PACKAGES))
	tools/tests/nic/install-qemu.sh $(SUDO)
	python3 -B tools/tests/nic/run.py $(DETENT) $(TARGET)/nic $(ARGS)

# `make test` in a fresh Debian 13, which it keeps for the next run. Not part of CI.
test-debian13:
	$(call install,debootstrap)
	tools/tests/systems/debian.sh trixie $(TARGET)/trixie make test

# Needs Rust's library for the target: `rustup target add aarch64-unknown-linux-gnu`.
check-aarch64:
	$(call install,$(BUILD_PACKAGES) $(CROSS_PACKAGES))
	tools/tests/systems/aarch64.sh $(TARGET)/arm64

# The archives lose the workspace's profiles, and would rebuild every dependency with debug information.
package:
	$(call install,$(BUILD_PACKAGES))
	CARGO_PROFILE_DEV_DEBUG=false cargo package --workspace --locked

lint:
	$(call install,$(BUILD_PACKAGES))
	cargo fmt --all --check
	cargo fmt --manifest-path examples/own-element/Cargo.toml --check
	cargo check --workspace --locked
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo clippy $(EXAMPLE) --all-targets -- -D warnings
	cp Cargo.lock fuzz/ && cp Cargo.lock models/
	cargo fmt $(FUZZ) --check
	cargo fmt $(MODELS) --check
	cargo clippy $(FUZZ) --target-dir $(TARGET) --no-default-features -- -D warnings
	cargo clippy $(MODELS) --target-dir $(TARGET) --all-targets -- -D warnings

TARGETS := $(notdir $(wildcard fuzz/seeds/*))
SECONDS := 120

fuzz:
	$(call install,$(BUILD_PACKAGES))
	@cargo fuzz --version >/dev/null || { echo 'run `cargo install cargo-fuzz` first' >&2; exit 1; }
	cp Cargo.lock fuzz/
	for name in $(TARGETS); do \
		mkdir -p fuzz/corpus/$$name && \
		cargo fuzz run --release --debug-assertions --sanitizer none $$name fuzz/corpus/$$name fuzz/seeds/$$name -- \
			-max_total_time=$(SECONDS) -max_len=4096 -timeout=60 -rss_limit_mb=4096 || exit 1; \
	done

sanitize:
	$(call install,$(BUILD_PACKAGES) valgrind)
	cargo test --locked -p dpdk --test mbufs_and_ports \
		--config 'target.$(HOST).runner = "valgrind --quiet --error-exitcode=1"'
	RUSTFLAGS=-Zsanitizer=address cargo +nightly test --locked --target $(HOST) \
		-p detent-rules --test classifier

loom:
	cp Cargo.lock models/
	cargo test $(MODELS) --target-dir $(TARGET)

# `make bench ARGS="--fastclick PATH --vpp PATH"` adds FastClick and VPP.
bench: build
	$(call install,$(BENCH_PACKAGES))
	$(DETENT) bench all $(ARGS)

# Rewrites the element reference from the declarations.
reference:
	cargo run --quiet -p detent-router -- doc --markdown > docs/elements.md.new
	mv docs/elements.md.new docs/elements.md
