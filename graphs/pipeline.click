// One switch that holds a whole rule file. Each packet from port 0 passes through every module,
// and unless a rule drops it, leaves by port 1 inside a Geneve tunnel.
//
//   detent run --dpdk EAL... -- graphs/pipeline.click RULES=acl.flows

define($LIST "",            // the access list to use, if RULES holds several
       $MTU 1500,           // of what arrives; 9000 for jumbo frames
       $SRC 198.18.0.1,     // this switch's tunnel address
       $DST 198.18.0.2);    // the tunnel peer, where no rule says `forward:ADDRESS`

tcam   :: TCAM(RULES "$RULES", LIST $LIST);
stage  :: ModuleIdStage(tcam);
lookup :: Classifier(TCAM tcam);

FromDPDKDevice(0, MTU $MTU) -> FlowCache(tcam) -> stage;
stage[0] -> lookup -> stage;    // one pass for each module
stage[1] -> Encap(deliver, SRC $SRC, DST $DST)
         -> ToDPDKDevice(1, MTU $MTU, OVERHEAD 98);    // Geneve with every option, and two VLAN tags
