# Each target first installs the Debian packages that it lacks.

BUILD_PACKAGES := build-essential pkg-config libclang-dev libdpdk-dev
TEST_PACKAGES := python3 openssl dpdk-dev ethtool iproute2 iputils-ping socat tcpdump traceroute
TEST_PACKAGES += openvswitch-common openvswitch-testcontroller python3-os-ken frr tshark procps chromium
BENCH_PACKAGES := dpdk-dev openvswitch-switch-dpdk
NIC_PACKAGES := busybox-static dpdk kmod python3 qemu-system-x86

TARGET := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)
DETENT := $(TARGET)/release/detent
EXAMPLE := --manifest-path examples/own-element/Cargo.toml --target-dir $(TARGET)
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
	case $$missing in *openvswitch-testcontroller*) \
		$(SUDO) invoke-rc.d openvswitch-testcontroller stop; \
		$(SUDO) update-rc.d openvswitch-testcontroller disable;; esac
endef

.PHONY: build deb demo test test-nic lint bench reference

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
	cargo test $(EXAMPLE)

# Boots an emulated server with PCI NICs. Not part of CI.
test-nic: build
	$(call install,$(NIC_PACKAGES))
	python3 -B tools/tests/nic/run.py $(DETENT) $(TARGET)/nic

lint:
	$(call install,$(BUILD_PACKAGES))
	cargo fmt --all --check
	cargo fmt --manifest-path examples/own-element/Cargo.toml --check
	cargo check --workspace --locked
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo clippy $(EXAMPLE) --all-targets -- -D warnings

# `make bench ARGS="--fastclick PATH"` adds FastClick.
bench: build
	$(call install,$(BENCH_PACKAGES))
	$(DETENT) bench all $(ARGS)

# Rewrites the element reference from the declarations.
reference:
	cargo run --quiet -p detent-router -- doc --markdown > docs/elements.md.new
	mv docs/elements.md.new docs/elements.md
