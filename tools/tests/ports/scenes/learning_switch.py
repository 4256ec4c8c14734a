"""A learning switch in two tables: the first knows sources, and the second destinations."""

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet.ethernet import ethernet
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as build

SOURCES, DESTINATIONS = 0, 1


def output(port):
    # Asking for a header alone makes the switch buffer the packet.
    action = build.OFPActionOutput(port, max_len=ethernet._MIN_LEN)
    return build.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [action])


def add(switch, table, instruction, buffer_id=of.OFP_NO_BUFFER, **fields):
    switch.send_msg(build.OFPFlowMod(
        switch, table_id=table, priority=len(fields), buffer_id=buffer_id,
        match=build.OFPMatch(**fields), instructions=[instruction]))


class LearningSwitch(OSKenApp):
    OFP_VERSIONS = [of.OFP_VERSION]

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def prepare(self, event):
        add(event.msg.datapath, DESTINATIONS, output(of.OFPP_FLOOD))
        add(event.msg.datapath, SOURCES, output(of.OFPP_CONTROLLER))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def learn(self, event):
        packet = event.msg
        port, address = packet.match["in_port"], ethernet.parser(packet.data)[0].src
        add(packet.datapath, DESTINATIONS, output(port), eth_dst=address)
        add(packet.datapath, SOURCES, build.OFPInstructionGotoTable(DESTINATIONS),
            packet.buffer_id, in_port=port, eth_src=address)
