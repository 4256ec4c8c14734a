# The graph answers the host's pings to addresses that nothing else has.
start -j 2 -h tun.dev_name -e '
tun :: KernelTun(10.1.0.1/24, 10.1.0.254, MTU 1400) -> ICMPPingResponder -> tun;

tap :: KernelTap(10.2.0.1/24, DEVNAME side, ETHER 02:00:00:00:00:07);
tap -> kind :: Classifier(12/0806, 12/0800);
kind[0] -> ARPResponder(10.2.0.0/24 02:00:00:00:00:09) -> queue :: Queue -> tap;
kind[1] -> CheckIPHeader(14) -> ICMPPingResponder -> EtherMirror -> queue;

FromHost(fake, 10.3.0.1/24, DST6 fd00::1/64) -> split :: Classifier(12/0806, 12/0800);
split[0] -> ARPResponder(10.3.0.0/24 02:00:00:00:00:09) -> back :: ToHost(fake);
split[1] -> CheckIPHeader(14) -> ICMPPingResponder -> EtherMirror -> back;'
ping -c1 -W10 -s1372 -Mdo 10.1.0.9
ping -c1 -W10 192.0.2.1 # By the default route.
ping -c1 -W10 -s1472 -Mdo 10.2.0.9
ping -c1 -W10 10.3.0.9
says "mtu 1400" ip link show tun0
says 02:00:00:00:00:07 ip link show side
says fd00::1/64 ip address show fake
stop
grep -x tun0 report
says "does not exist" ip link show side
