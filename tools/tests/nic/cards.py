"""The emulated NICs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Card:
    # QEMU's device, with its options.
    device: str
    # Linux's driver and DPDK's.
    module: str
    driver: str
    link: str
    # The receive queues over which the emulated card spreads flows.
    queues: int = 1
    # The largest MTU of a host whose tunnels the card can carry, up to 9,000.
    jumbo: int = 9000
    # Whether it computes checksums as it sends.
    offloads: bool = True

    @property
    def needs_taps(self) -> bool:
        """QEMU gives virtio-net only as many queues as its cable has, and a hub has one."""
        return self.module == "virtio_net"


GIGABIT = "up, 1000 Mbit/s, full duplex"
TEN_GIGABIT = "up, 10000 Mbit/s, full duplex"
VIRTIO = "virtio-net-pci,disable-legacy=on,iommu_platform=on,mq=on,rss=on,vectors=10,speed=10000,duplex=full"
CARDS = {
    "igb": Card("igb", "igb", "net_e1000_igb", GIGABIT, queues=4),
    "virtio": Card(f"{VIRTIO},rx_queue_size=1024", "virtio_net", "net_virtio", TEN_GIGABIT, queues=4),
    "vmxnet3": Card("vmxnet3", "vmxnet3", "net_vmxnet3", TEN_GIGABIT, jumbo=8900),
    "e1000e": Card("e1000e", "e1000e", "net_e1000_em", GIGABIT),
}
