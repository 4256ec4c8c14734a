// A DIFANE switch. Every switch of a network runs this graph; its rules make it an ingress, an
// authority, or both. `detent switch` runs it, and so do `lab`, `demo` and `replay`, once for each
// switch. To run one by hand, with fixed routes:
//
//   detent run --dpdk EAL... -- graphs/difane.click NETWORK=net.toml SWITCH=s1 HOSTS=1 FABRIC="2 3"

define($HOSTS 1, $FABRIC 2,     // port numbers as in the network file; N is DPDK's port N-1
       $FLOWS 32768,            // headers in each worker's flow cache
       $CONNECTIONS 262144,     // of each IP version, if the policy has state
       $QUEUE 4096);            // triggers that may wait for the cache manager

// Cache rules outrank authority rules, which outrank partition rules.
tcam     :: TCAM(NETWORK "${NETWORK-}", SWITCH "${SWITCH-}", QUEUE $QUEUE, ${TCAM_ARGS-});
ports    :: SwitchPorts(HOSTS "$HOSTS", FABRIC "$FABRIC", ${PORT_ARGS-});
stage    :: ModuleIdStage(tcam);      // sets, then advances, the packet's module ID
lookup   :: Classifier(TCAM tcam);    // one pass: the rules of that module only
underlay :: Underlay(tcam);           // shortest paths between switches
decap    :: Decap(tcam);
egress   :: Egress(tcam);
deliver  :: Encap(deliver);
divert   :: Divert(tcam);             // the intermediate rules of a safe update
conn     :: ConnState(tcam, CAPACITY $CONNECTIONS);    // idle unless the policy matches on ct_state

// If the network has subnets: learning and answering hosts before the policy, and routing after it.
gateway :: Gateway(tcam);
route   :: Route(tcam);               gateway[1] -> route;

// Rules that the switch changes by itself, if the network gives it any: before and after the policy.
dynamic_in  :: DynamicRules(ingress);   dynamic_in[1]  -> route;
dynamic_out :: DynamicRules(egress);    dynamic_out[1] -> deliver;

// A host's packet meets the modules in turn.
ports[0]  -> HostWatch(tcam) -> gateway -> divert -> conn -> dynamic_in -> flows :: FlowCache(tcam, SIZE $FLOWS) -> stage;
stage[0]  -> lookup;
lookup[0] -> stage;                                     // cache rule
lookup[1] -> trigger :: CacheTrigger(tcam) -> stage;    // authority rule: tell the cache manager
lookup[2] -> report :: CacheTrigger(tcam)               // partition rule: tell the controller, if it asks,
          -> redirect :: Encap(redirect) -> underlay;   //   and the authority resumes at this module
stage[1]  -> route -> deliver -> underlay;              // all modules passed
divert[1] -> redirect;                                  // an update leaves it to the authority

// Only the fabric leads to Decap, so nothing that a host sends can pass for a tunnel.
ports[1]    -> entrance :: Divert(tcam) -> underlay;
underlay[0] -> [1]ports;    // on to the next hop
underlay[1] -> decap;       // the tunnel ends here
decap[0]    -> stage;       // a redirected packet
decap[1]    -> dynamic_out -> egress;   // a delivered packet
decap[2]    -> tcam;        // a cache rule for this switch
decap[3]    -> [2]conn[2] -> deliver;   // switches ask each other about a connection

underlay[2] -> flood :: Flood(tcam) -> underlay;    // a broadcast: one tunnel to each switch
underlay[3] -> watch :: LinkWatch -> [1]ports;      // BFD
watch[1]    -> kernel :: KernelPorts("${TAPS-}") -> [1]ports;    // OSPF, if FRR does the routing

egress[0] -> [1]conn[1] -> [0]ports;    // only a packet that is delivered opens a connection
egress[1] -> deliver;                   // the host has moved
tcam -> Encap(cache) -> underlay;       // a cache rule for an ingress
