"""A hub made of a group, behind a meter. It prints what the switch says of them."""

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event as events
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as build

METADATA = 0x8000000000000001


def report(*words):
    with open("report", "a") as file:
        print(*words, file=file)


class MeteredHub(OSKenApp):
    OFP_VERSIONS = [of.OFP_VERSION]

    @set_ev_cls(events.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def prepare(self, event):
        switch = event.msg.datapath
        ports = (1, 2, of.OFPP_CONTROLLER)
        buckets = [build.OFPBucket(actions=[build.OFPActionOutput(port)]) for port in ports]
        switch.send_msg(build.OFPGroupMod(switch, of.OFPGC_ADD, of.OFPGT_ALL, 7, buckets))
        bands = [build.OFPMeterBandDrop(rate=5000)]
        switch.send_msg(build.OFPMeterMod(switch, of.OFPMC_ADD, of.OFPMF_KBPS, 3, bands))
        switch.send_msg(build.OFPFlowMod(switch, instructions=[
            build.OFPInstructionMeter(3),
            build.OFPInstructionWriteMetadata(METADATA, METADATA),
            build.OFPInstructionActions(of.OFPIT_WRITE_ACTIONS, [build.OFPActionGroup(7)])]))

    @set_ev_cls(events.EventOFPPacketIn, MAIN_DISPATCHER)
    def ask(self, event):
        report("metadata", hex(event.msg.match["metadata"]))
        for request in (build.OFPGroupStatsRequest, build.OFPGroupDescStatsRequest,
                        build.OFPGroupFeaturesStatsRequest, build.OFPMeterStatsRequest,
                        build.OFPMeterConfigStatsRequest, build.OFPMeterFeaturesStatsRequest):
            event.msg.datapath.send_msg(request(event.msg.datapath))

    @set_ev_cls([events.EventOFPGroupStatsReply, events.EventOFPGroupDescStatsReply,
                 events.EventOFPGroupFeaturesStatsReply, events.EventOFPMeterStatsReply,
                 events.EventOFPMeterConfigStatsReply, events.EventOFPMeterFeaturesStatsReply],
                MAIN_DISPATCHER)
    def tell(self, event):
        report(event.msg.body)
