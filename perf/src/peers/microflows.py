"""An os-ken application that gives each UDP flow a rule of its own, towards port 2."""

import struct

from os_ken.base.app_manager import OSKenApp
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_event import EventOFPPacketIn, EventOFPSwitchFeatures
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as build

PORTS = struct.Struct("!34xHH")


def sending_to(port: int) -> list[build.OFPInstructionActions]:
    return [build.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [build.OFPActionOutput(port)])]


class Microflows(OSKenApp):
    OFP_VERSIONS = [of.OFP_VERSION]

    @set_ev_cls(EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def ask_for_misses(self, event: EventOFPSwitchFeatures) -> None:
        switch = event.msg.datapath
        switch.send_msg(
            build.OFPFlowMod(switch, priority=0, instructions=sending_to(of.OFPP_CONTROLLER)))

    @set_ev_cls(EventOFPPacketIn, MAIN_DISPATCHER)
    def set_up(self, event: EventOFPPacketIn) -> None:
        packet = event.msg
        source, destination = PORTS.unpack_from(packet.data)
        flow = build.OFPMatch(eth_type=0x0800, ip_proto=17, udp_src=source, udp_dst=destination)
        packet.datapath.send_msg(build.OFPFlowMod(
            packet.datapath, idle_timeout=10, buffer_id=packet.buffer_id, match=flow,
            instructions=sending_to(2)))
