paths! { wire: Arp, Error, EtherAddr, Ethernet, Icmp, Ipv4, Ipv6, Tcp, Udp, arp, bfd, cache_message,
    checksum, ethernet, icmp, icmpv6, ipv4, ipv6, link_report, openflow, tag_stack, tcp, tunnel,
    udp, vlan }
paths! { wire::arp: Arp, ETHERNET, FRAME, LENGTH, REPLY, REQUEST, frame }
paths! { wire::bfd: Bfd, Control, FRAME, NEIGHBOR_DOWN, NO_DIAGNOSTIC, PORT, SIZE, State,
    TIME_EXPIRED }
paths! { wire::cache_message: AFTER, CacheMessage, DELIVER, DROP, HEADER, NO_MATCH, OUTPUT, SEAL,
    Seal, TAG }
paths! { wire::checksum: Sum, of, update, update32 }
paths! { wire::ethernet: ARP, BadEtherAddr, EtherAddr, Ethernet, HEADER, IPV4, IPV6, QINQ, VLAN,
    header }
paths! { wire::icmp: ECHO, ECHO_REPLY, HEADER, Icmp, NEEDS_FRAGMENTATION, PARAMETER_PROBLEM,
    REDIRECT, SOURCE_QUENCH, TIME_EXCEEDED, TYPE_NAMES, UNREACHABLE, code_name, code_named,
    code_names, is_error, type_name, type_named }
paths! { wire::icmpv6: ADVERTISEMENT, ALL_NODES, FIRST_INFORMATIONAL, HEADER, Message,
    NEIGHBOR_FRAME, Neighbor, ON_LINK, PARAMETER_PROBLEM, REDIRECT, ROUTER, SOLICITATION, SOLICITED,
    TOO_BIG, checksum, solicited_node }
paths! { wire::ipv4: DONT_FRAGMENT, HEADER, ICMP, Ipv4, MORE_FRAGMENTS, OFFSET_MASK, TCP, UDP,
    header }
paths! { wire::ipv6: HEADER, ICMP, Ipv6, group_ether, header }
paths! { wire::link_report: ETHER_TYPE, Head, Report, read, write }
paths! { wire::openflow: ALL_TABLES, ANY_GROUP, Action, AsyncMasks, BufferId, ErrorCode,
    Experimenter, Features, FlowFilter, FlowMod, FlowRemoved, HEADER, Header, Hello, Instruction,
    Lifetime, MAX_MESSAGE, Match, Message, Name, Oxm, OxmField, PacketIn, PacketOut, Port, PortMod,
    PortNumber, Role, SwitchConfig, TooLong, VERSION, VLAN_PRESENT, WHOLE_PACKET, Xid, multipart }
paths! { wire::openflow::multipart: Aggregate, Description, FlowStats, Part, PortStats, Prefixed,
    Property, Record, Reply, Request, TableFeatures, TableStats }
paths! { wire::tag_stack: MAX_ID, OFFSET, OVERHEAD, address_of, parse, write }
paths! { wire::tcp: ACK, CWR, ECE, FIN, HEADER, PSH, RST, SYN, Tcp, URG }
paths! { wire::tunnel: Geneve, Header, Kind, MAX_HOPS, MAX_PAYLOAD, OVERHEAD, PORT, Sender, Tag,
    Template, count_hop, ether_address }
paths! { wire::udp: HEADER, Udp }
paths! { wire::vlan: OFFSET, TAG, Tagged, Tci }
methods! { wire::Arp<&[u8]>: in_frame(&[u8], u16) -> Result<wire::Arp<&[u8]>, wire::Error> }
methods! { wire::Arp<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::Arp<&'static mut [u8]>, wire::Error>,
    bytes(&wire::Arp<&'static mut [u8]>) -> &[u8], hardware(&wire::Arp<&'static mut [u8]>) -> u16,
    protocol(&wire::Arp<&'static mut [u8]>) -> u16,
    hardware_len(&wire::Arp<&'static mut [u8]>) -> u8,
    protocol_len(&wire::Arp<&'static mut [u8]>) -> u8,
    operation(&wire::Arp<&'static mut [u8]>) -> u16,
    sender_ether(&wire::Arp<&'static mut [u8]>) -> wire::EtherAddr,
    sender_ip(&wire::Arp<&'static mut [u8]>) -> Ipv4Addr,
    target_ether(&wire::Arp<&'static mut [u8]>) -> wire::EtherAddr,
    target_ip(&wire::Arp<&'static mut [u8]>) -> Ipv4Addr,
    bytes_mut(&mut wire::Arp<&'static mut [u8]>) -> &mut [u8],
    set_hardware(&mut wire::Arp<&'static mut [u8]>, u16),
    set_protocol(&mut wire::Arp<&'static mut [u8]>, u16),
    set_hardware_len(&mut wire::Arp<&'static mut [u8]>, u8),
    set_protocol_len(&mut wire::Arp<&'static mut [u8]>, u8),
    set_operation(&mut wire::Arp<&'static mut [u8]>, u16),
    set_sender_ether(&mut wire::Arp<&'static mut [u8]>, wire::EtherAddr),
    set_sender_ip(&mut wire::Arp<&'static mut [u8]>, Ipv4Addr),
    set_target_ether(&mut wire::Arp<&'static mut [u8]>, wire::EtherAddr),
    set_target_ip(&mut wire::Arp<&'static mut [u8]>, Ipv4Addr) }
variants! { wire::Error: Truncated, Version, HeaderLength, Length, Checksum, Protocol }
fields! { wire::EtherAddr: 0 }
items! { wire::EtherAddr: BROADCAST }
methods! { wire::EtherAddr: is_group(wire::EtherAddr) -> bool }
methods! { wire::Ethernet<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::Ethernet<&'static mut [u8]>, wire::Error>,
    bytes(&wire::Ethernet<&'static mut [u8]>) -> &[u8],
    destination(&wire::Ethernet<&'static mut [u8]>) -> wire::EtherAddr,
    source(&wire::Ethernet<&'static mut [u8]>) -> wire::EtherAddr,
    ether_type(&wire::Ethernet<&'static mut [u8]>) -> u16,
    bytes_mut(&mut wire::Ethernet<&'static mut [u8]>) -> &mut [u8],
    set_destination(&mut wire::Ethernet<&'static mut [u8]>, wire::EtherAddr),
    set_source(&mut wire::Ethernet<&'static mut [u8]>, wire::EtherAddr),
    set_ether_type(&mut wire::Ethernet<&'static mut [u8]>, u16) }
methods! { wire::Icmp<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::Icmp<&'static mut [u8]>, wire::Error>,
    bytes(&wire::Icmp<&'static mut [u8]>) -> &[u8], kind(&wire::Icmp<&'static mut [u8]>) -> u8,
    code(&wire::Icmp<&'static mut [u8]>) -> u8, checksum(&wire::Icmp<&'static mut [u8]>) -> u16,
    identifier(&wire::Icmp<&'static mut [u8]>) -> u16,
    sequence(&wire::Icmp<&'static mut [u8]>) -> u16,
    gateway(&wire::Icmp<&'static mut [u8]>) -> Ipv4Addr,
    pointer(&wire::Icmp<&'static mut [u8]>) -> u8, mtu(&wire::Icmp<&'static mut [u8]>) -> u16,
    bytes_mut(&mut wire::Icmp<&'static mut [u8]>) -> &mut [u8],
    set_kind(&mut wire::Icmp<&'static mut [u8]>, u8),
    set_code(&mut wire::Icmp<&'static mut [u8]>, u8),
    set_checksum(&mut wire::Icmp<&'static mut [u8]>, u16),
    set_identifier(&mut wire::Icmp<&'static mut [u8]>, u16),
    set_sequence(&mut wire::Icmp<&'static mut [u8]>, u16),
    set_gateway(&mut wire::Icmp<&'static mut [u8]>, Ipv4Addr),
    set_pointer(&mut wire::Icmp<&'static mut [u8]>, u8),
    set_mtu(&mut wire::Icmp<&'static mut [u8]>, u16),
    payload(&wire::Icmp<&'static mut [u8]>) -> &[u8],
    fill_checksum(&mut wire::Icmp<&'static mut [u8]>) }
methods! { wire::Ipv4<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::Ipv4<&'static mut [u8]>, wire::Error>,
    bytes(&wire::Ipv4<&'static mut [u8]>) -> &[u8],
    version_and_length(&wire::Ipv4<&'static mut [u8]>) -> u8,
    tos(&wire::Ipv4<&'static mut [u8]>) -> u8, total_len(&wire::Ipv4<&'static mut [u8]>) -> u16,
    id(&wire::Ipv4<&'static mut [u8]>) -> u16, fragment(&wire::Ipv4<&'static mut [u8]>) -> u16,
    ttl(&wire::Ipv4<&'static mut [u8]>) -> u8, protocol(&wire::Ipv4<&'static mut [u8]>) -> u8,
    checksum(&wire::Ipv4<&'static mut [u8]>) -> u16,
    source(&wire::Ipv4<&'static mut [u8]>) -> Ipv4Addr,
    destination(&wire::Ipv4<&'static mut [u8]>) -> Ipv4Addr,
    bytes_mut(&mut wire::Ipv4<&'static mut [u8]>) -> &mut [u8],
    set_version_and_length(&mut wire::Ipv4<&'static mut [u8]>, u8),
    set_tos(&mut wire::Ipv4<&'static mut [u8]>, u8),
    set_total_len(&mut wire::Ipv4<&'static mut [u8]>, u16),
    set_id(&mut wire::Ipv4<&'static mut [u8]>, u16),
    set_fragment(&mut wire::Ipv4<&'static mut [u8]>, u16),
    set_ttl(&mut wire::Ipv4<&'static mut [u8]>, u8),
    set_protocol(&mut wire::Ipv4<&'static mut [u8]>, u8),
    set_checksum(&mut wire::Ipv4<&'static mut [u8]>, u16),
    set_source(&mut wire::Ipv4<&'static mut [u8]>, Ipv4Addr),
    set_destination(&mut wire::Ipv4<&'static mut [u8]>, Ipv4Addr),
    checked(&'static mut [u8]) -> Result<wire::Ipv4<&'static mut [u8]>, wire::Error>,
    header_len(&wire::Ipv4<&'static mut [u8]>) -> usize,
    options(&wire::Ipv4<&'static mut [u8]>) -> &[u8],
    payload(&wire::Ipv4<&'static mut [u8]>) -> &[u8],
    is_fragment(&wire::Ipv4<&'static mut [u8]>) -> bool,
    fragment_offset(&wire::Ipv4<&'static mut [u8]>) -> usize,
    checksum_is_valid(&wire::Ipv4<&'static mut [u8]>) -> bool,
    fill_checksum(&mut wire::Ipv4<&'static mut [u8]>) }
methods! { wire::Ipv6<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::Ipv6<&'static mut [u8]>, wire::Error>,
    bytes(&wire::Ipv6<&'static mut [u8]>) -> &[u8], flow(&wire::Ipv6<&'static mut [u8]>) -> u32,
    payload_len(&wire::Ipv6<&'static mut [u8]>) -> u16,
    next_header(&wire::Ipv6<&'static mut [u8]>) -> u8,
    hop_limit(&wire::Ipv6<&'static mut [u8]>) -> u8,
    source(&wire::Ipv6<&'static mut [u8]>) -> Ipv6Addr,
    destination(&wire::Ipv6<&'static mut [u8]>) -> Ipv6Addr,
    bytes_mut(&mut wire::Ipv6<&'static mut [u8]>) -> &mut [u8],
    set_flow(&mut wire::Ipv6<&'static mut [u8]>, u32),
    set_payload_len(&mut wire::Ipv6<&'static mut [u8]>, u16),
    set_next_header(&mut wire::Ipv6<&'static mut [u8]>, u8),
    set_hop_limit(&mut wire::Ipv6<&'static mut [u8]>, u8),
    set_source(&mut wire::Ipv6<&'static mut [u8]>, Ipv6Addr),
    set_destination(&mut wire::Ipv6<&'static mut [u8]>, Ipv6Addr),
    checked(&'static mut [u8]) -> Result<wire::Ipv6<&'static mut [u8]>, wire::Error>,
    total_len(&wire::Ipv6<&'static mut [u8]>) -> usize,
    payload(&wire::Ipv6<&'static mut [u8]>) -> &[u8],
    upper_layer(&wire::Ipv6<&'static mut [u8]>) -> Option<(u8, &[u8])>,
    has_route_left(&wire::Ipv6<&'static mut [u8]>) -> bool }
methods! { wire::Tcp<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::Tcp<&'static mut [u8]>, wire::Error>,
    bytes(&wire::Tcp<&'static mut [u8]>) -> &[u8],
    source_port(&wire::Tcp<&'static mut [u8]>) -> u16,
    destination_port(&wire::Tcp<&'static mut [u8]>) -> u16,
    sequence(&wire::Tcp<&'static mut [u8]>) -> u32,
    acknowledgment(&wire::Tcp<&'static mut [u8]>) -> u32,
    data_offset(&wire::Tcp<&'static mut [u8]>) -> u8, flags(&wire::Tcp<&'static mut [u8]>) -> u8,
    window(&wire::Tcp<&'static mut [u8]>) -> u16, checksum(&wire::Tcp<&'static mut [u8]>) -> u16,
    urgent_pointer(&wire::Tcp<&'static mut [u8]>) -> u16,
    bytes_mut(&mut wire::Tcp<&'static mut [u8]>) -> &mut [u8],
    set_source_port(&mut wire::Tcp<&'static mut [u8]>, u16),
    set_destination_port(&mut wire::Tcp<&'static mut [u8]>, u16),
    set_sequence(&mut wire::Tcp<&'static mut [u8]>, u32),
    set_acknowledgment(&mut wire::Tcp<&'static mut [u8]>, u32),
    set_data_offset(&mut wire::Tcp<&'static mut [u8]>, u8),
    set_flags(&mut wire::Tcp<&'static mut [u8]>, u8),
    set_window(&mut wire::Tcp<&'static mut [u8]>, u16),
    set_checksum(&mut wire::Tcp<&'static mut [u8]>, u16),
    set_urgent_pointer(&mut wire::Tcp<&'static mut [u8]>, u16),
    header_len(&wire::Tcp<&'static mut [u8]>) -> usize,
    options(&wire::Tcp<&'static mut [u8]>) -> &[u8] }
methods! { wire::Udp<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::Udp<&'static mut [u8]>, wire::Error>,
    bytes(&wire::Udp<&'static mut [u8]>) -> &[u8],
    source_port(&wire::Udp<&'static mut [u8]>) -> u16,
    destination_port(&wire::Udp<&'static mut [u8]>) -> u16,
    length(&wire::Udp<&'static mut [u8]>) -> u16, checksum(&wire::Udp<&'static mut [u8]>) -> u16,
    bytes_mut(&mut wire::Udp<&'static mut [u8]>) -> &mut [u8],
    set_source_port(&mut wire::Udp<&'static mut [u8]>, u16),
    set_destination_port(&mut wire::Udp<&'static mut [u8]>, u16),
    set_length(&mut wire::Udp<&'static mut [u8]>, u16),
    set_checksum(&mut wire::Udp<&'static mut [u8]>, u16) }
functions! { wire::arp:
    frame(u16, wire::EtherAddr, (wire::EtherAddr, Ipv4Addr), (wire::EtherAddr, Ipv4Addr)) -> [u8; 42] }
methods! { wire::bfd::Bfd<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::bfd::Bfd<&'static mut [u8]>, wire::Error>,
    bytes(&wire::bfd::Bfd<&'static mut [u8]>) -> &[u8],
    version_and_diagnostic(&wire::bfd::Bfd<&'static mut [u8]>) -> u8,
    state_and_flags(&wire::bfd::Bfd<&'static mut [u8]>) -> u8,
    multiplier(&wire::bfd::Bfd<&'static mut [u8]>) -> u8,
    length(&wire::bfd::Bfd<&'static mut [u8]>) -> u8,
    mine(&wire::bfd::Bfd<&'static mut [u8]>) -> u32,
    yours(&wire::bfd::Bfd<&'static mut [u8]>) -> u32,
    desired_tx(&wire::bfd::Bfd<&'static mut [u8]>) -> u32,
    required_rx(&wire::bfd::Bfd<&'static mut [u8]>) -> u32,
    bytes_mut(&mut wire::bfd::Bfd<&'static mut [u8]>) -> &mut [u8],
    set_version_and_diagnostic(&mut wire::bfd::Bfd<&'static mut [u8]>, u8),
    set_state_and_flags(&mut wire::bfd::Bfd<&'static mut [u8]>, u8),
    set_multiplier(&mut wire::bfd::Bfd<&'static mut [u8]>, u8),
    set_length(&mut wire::bfd::Bfd<&'static mut [u8]>, u8),
    set_mine(&mut wire::bfd::Bfd<&'static mut [u8]>, u32),
    set_yours(&mut wire::bfd::Bfd<&'static mut [u8]>, u32),
    set_desired_tx(&mut wire::bfd::Bfd<&'static mut [u8]>, u32),
    set_required_rx(&mut wire::bfd::Bfd<&'static mut [u8]>, u32) }
fields! { wire::bfd::Control: state, diagnostic, poll, is_final, demand, multiplier, mine, yours,
    desired_tx, required_rx }
methods! { wire::bfd::Control: parse(&[u8]) -> Result<wire::bfd::Control, wire::Error>,
    to_bytes(&wire::bfd::Control) -> [u8; 24],
    in_frame(&[u8]) -> Result<(wire::bfd::Control, Ipv4Addr), wire::Error>,
    to_frame(&wire::bfd::Control, Ipv4Addr, Ipv4Addr) -> [u8; 66] }
variants! { wire::bfd::State: AdminDown, Down, Init, Up }
methods! { wire::cache_message::CacheMessage<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::cache_message::CacheMessage<&'static mut [u8]>, wire::Error>,
    bytes(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> &[u8],
    length(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> u16,
    module(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> u8,
    action(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> u8,
    version(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> u32,
    counter(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> u32,
    address(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> Ipv4Addr,
    operand(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> u16,
    bytes_mut(&mut wire::cache_message::CacheMessage<&'static mut [u8]>) -> &mut [u8],
    set_length(&mut wire::cache_message::CacheMessage<&'static mut [u8]>, u16),
    set_module(&mut wire::cache_message::CacheMessage<&'static mut [u8]>, u8),
    set_action(&mut wire::cache_message::CacheMessage<&'static mut [u8]>, u8),
    set_version(&mut wire::cache_message::CacheMessage<&'static mut [u8]>, u32),
    set_counter(&mut wire::cache_message::CacheMessage<&'static mut [u8]>, u32),
    set_address(&mut wire::cache_message::CacheMessage<&'static mut [u8]>, Ipv4Addr),
    set_operand(&mut wire::cache_message::CacheMessage<&'static mut [u8]>, u16),
    pattern(&wire::cache_message::CacheMessage<&'static mut [u8]>) -> Option<&[u8]> }
methods! { wire::cache_message::Seal<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::cache_message::Seal<&'static mut [u8]>, wire::Error>,
    bytes(&wire::cache_message::Seal<&'static mut [u8]>) -> &[u8],
    sender(&wire::cache_message::Seal<&'static mut [u8]>) -> Ipv4Addr,
    receiver(&wire::cache_message::Seal<&'static mut [u8]>) -> Ipv4Addr,
    number(&wire::cache_message::Seal<&'static mut [u8]>) -> u64,
    bytes_mut(&mut wire::cache_message::Seal<&'static mut [u8]>) -> &mut [u8],
    set_sender(&mut wire::cache_message::Seal<&'static mut [u8]>, Ipv4Addr),
    set_receiver(&mut wire::cache_message::Seal<&'static mut [u8]>, Ipv4Addr),
    set_number(&mut wire::cache_message::Seal<&'static mut [u8]>, u64) }
methods! { wire::checksum::Sum: bytes(wire::checksum::Sum, &[u8]) -> wire::checksum::Sum,
    word(wire::checksum::Sum, u16) -> wire::checksum::Sum,
    pseudo_v4(Ipv4Addr, Ipv4Addr, u8, u16) -> wire::checksum::Sum,
    pseudo_v6(Ipv6Addr, Ipv6Addr, u8, u32) -> wire::checksum::Sum,
    finish(wire::checksum::Sum) -> u16 }
functions! { wire::checksum: of(&[u8]) -> u16 }
functions! { wire::checksum: update(u16, u16, u16) -> u16 }
functions! { wire::checksum: update32(u16, u32, u32) -> u16 }
functions! { wire::ethernet: header(wire::EtherAddr, wire::EtherAddr, u16) -> [u8; 14] }
functions! { wire::icmp: code_name(u8, u8) -> Option<&'static str> }
functions! { wire::icmp: code_named(u8, &str) -> Option<u8> }
functions! { wire::icmp: code_names(u8) -> &'static [&'static str] }
functions! { wire::icmp: is_error(u8) -> bool }
functions! { wire::icmp: type_name(u8) -> Option<&'static str> }
functions! { wire::icmp: type_named(&str) -> Option<u8> }
methods! { wire::icmpv6::Message<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::icmpv6::Message<&'static mut [u8]>, wire::Error>,
    bytes(&wire::icmpv6::Message<&'static mut [u8]>) -> &[u8],
    kind(&wire::icmpv6::Message<&'static mut [u8]>) -> u8,
    code(&wire::icmpv6::Message<&'static mut [u8]>) -> u8,
    checksum(&wire::icmpv6::Message<&'static mut [u8]>) -> u16,
    flags(&wire::icmpv6::Message<&'static mut [u8]>) -> u8,
    target(&wire::icmpv6::Message<&'static mut [u8]>) -> Ipv6Addr,
    bytes_mut(&mut wire::icmpv6::Message<&'static mut [u8]>) -> &mut [u8],
    set_kind(&mut wire::icmpv6::Message<&'static mut [u8]>, u8),
    set_code(&mut wire::icmpv6::Message<&'static mut [u8]>, u8),
    set_checksum(&mut wire::icmpv6::Message<&'static mut [u8]>, u16),
    set_flags(&mut wire::icmpv6::Message<&'static mut [u8]>, u8),
    set_target(&mut wire::icmpv6::Message<&'static mut [u8]>, Ipv6Addr) }
fields! { wire::icmpv6::Neighbor: kind, flags, from, source, destination, target, ether }
methods! { wire::icmpv6::Neighbor:
    in_frame(&[u8], u8) -> Result<wire::icmpv6::Neighbor, wire::Error>,
    to_frame(&wire::icmpv6::Neighbor, wire::EtherAddr) -> [u8; 86] }
functions! { wire::icmpv6: checksum(Ipv6Addr, Ipv6Addr, &[u8]) -> u16 }
functions! { wire::icmpv6: solicited_node(Ipv6Addr) -> Ipv6Addr }
functions! { wire::ipv4: header(Ipv4Addr, Ipv4Addr, u8, u8, u8, u16) -> [u8; 20] }
functions! { wire::ipv6: group_ether(Ipv6Addr) -> wire::EtherAddr }
functions! { wire::ipv6: header(Ipv6Addr, Ipv6Addr, u8, u8, u16) -> [u8; 40] }
methods! { wire::link_report::Head<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::link_report::Head<&'static mut [u8]>, wire::Error>,
    bytes(&wire::link_report::Head<&'static mut [u8]>) -> &[u8],
    switch(&wire::link_report::Head<&'static mut [u8]>) -> u16,
    length(&wire::link_report::Head<&'static mut [u8]>) -> u16,
    sequence(&wire::link_report::Head<&'static mut [u8]>) -> u32,
    bytes_mut(&mut wire::link_report::Head<&'static mut [u8]>) -> &mut [u8],
    set_switch(&mut wire::link_report::Head<&'static mut [u8]>, u16),
    set_length(&mut wire::link_report::Head<&'static mut [u8]>, u16),
    set_sequence(&mut wire::link_report::Head<&'static mut [u8]>, u32) }
fields! { wire::link_report::Report: switch, sequence, ports }
functions! { wire::link_report: read(&[u8]) -> Option<_> }
functions! { wire::link_report:
    write(std::vec::IntoIter<wire::link_report::Report>, Ipv4Addr, Ipv4Addr) -> Vec<Vec<u8>> }
variants! { wire::openflow::Action: Output, PushVlan, PopVlan, SetQueue, Group, SetTtl,
    DecrementTtl, SetField, Experimenter, Other }
methods! { wire::openflow::Action: kind(&wire::openflow::Action) -> u16,
    output(wire::openflow::PortNumber) -> wire::openflow::Action }
fields! { wire::openflow::AsyncMasks: packet_in, port_status, flow_removed }
fields! { wire::openflow::BufferId: 0 }
items! { wire::openflow::BufferId: NONE }
fields! { wire::openflow::ErrorCode: kind, code }
items! { wire::openflow::ErrorCode: INCOMPATIBLE, BAD_VERSION, BAD_TYPE, BAD_MULTIPART,
    BAD_EXPERIMENTER, BAD_EXPERIMENTER_TYPE, NOT_PERMITTED, BAD_LENGTH, BUFFER_EMPTY,
    BUFFER_UNKNOWN, BAD_TABLE, IS_SLAVE, BAD_PORT, BAD_PACKET, MULTIPART_OVERFLOW, BAD_ACTION_TYPE,
    BAD_ACTION_LENGTH, BAD_ACTION_EXPERIMENTER, BAD_OUT_PORT, BAD_ARGUMENT, TOO_MANY_ACTIONS,
    BAD_QUEUE, BAD_OUT_GROUP, MATCH_INCONSISTENT, BAD_SET_TYPE, BAD_SET_LENGTH, BAD_SET_ARGUMENT,
    UNKNOWN_INSTRUCTION, UNSUPPORTED_INSTRUCTION, BAD_GOTO, UNSUPPORTED_METADATA,
    UNSUPPORTED_METADATA_MASK, BAD_INSTRUCTION_EXPERIMENTER, BAD_INSTRUCTION_LENGTH, BAD_MATCH_TYPE,
    BAD_MATCH_LENGTH, BAD_WILDCARDS, BAD_FIELD, BAD_VALUE, BAD_MASK, BAD_PREREQUISITE,
    DUPLICATE_FIELD, TABLE_FULL, BAD_FLOW_TABLE, OVERLAP, BAD_COMMAND, BAD_FLOW_FLAGS,
    OUT_OF_GROUPS, UNKNOWN_GROUP, BAD_PORT_TO_MODIFY, BAD_HARDWARE_ADDRESS, BAD_PORT_CONFIG,
    BAD_ADVERTISE, BAD_TABLE_TO_MODIFY, BAD_QUEUE_PORT, BAD_CONFIG_FLAGS, STALE_ROLE, BAD_ROLE,
    UNKNOWN_METER, OUT_OF_METERS, FIXED_TABLE_FEATURES }
fields! { wire::openflow::Experimenter: experimenter, kind, bytes }
fields! { wire::openflow::Features: datapath, buffers, tables, auxiliary, capabilities }
items! { wire::openflow::Features: STATISTICS }
fields! { wire::openflow::FlowFilter: table, out_port, out_group, cookie, cookie_mask, fields }
methods! { wire::openflow::FlowFilter: all() -> wire::openflow::FlowFilter }
fields! { wire::openflow::FlowMod: cookie, cookie_mask, table, command, lifetime, priority, buffer,
    out_port, out_group, flags, fields, instructions }
items! { wire::openflow::FlowMod: ADD, MODIFY, MODIFY_STRICT, DELETE, DELETE_STRICT, SEND_REMOVED,
    CHECK_OVERLAP, RESET_COUNTS, NO_PACKET_COUNTS, NO_BYTE_COUNTS }
methods! { wire::openflow::FlowMod:
    add(u8, u16, wire::openflow::Match, Vec<wire::openflow::Instruction>) -> wire::openflow::FlowMod }
fields! { wire::openflow::FlowRemoved: cookie, priority, reason, table, age, lifetime, packets,
    bytes, fields }
items! { wire::openflow::FlowRemoved: IDLE, HARD, DELETED }
fields! { wire::openflow::Header: version, kind, length, xid }
methods! { wire::openflow::Header: peek(&[u8]) -> Option<wire::openflow::Header> }
fields! { wire::openflow::Hello: versions }
items! { wire::openflow::Hello: OURS }
methods! { wire::openflow::Hello: agrees(wire::openflow::Hello, u8) -> bool }
variants! { wire::openflow::Instruction: GotoTable, WriteMetadata, WriteActions, ApplyActions,
    ClearActions, Meter, Experimenter, Other }
methods! { wire::openflow::Instruction: kind(&wire::openflow::Instruction) -> u16 }
fields! { wire::openflow::Lifetime: idle, hard }
methods! { wire::openflow::Match:
    with(wire::openflow::Match, wire::openflow::OxmField, u128) -> wire::openflow::Match,
    clear(&mut wire::openflow::Match),
    push(&mut wire::openflow::Match, wire::openflow::OxmField, u128, Option<u128>),
    push_experimenter(&mut wire::openflow::Match, u32, u8, &[u8]) -> Result<(), wire::openflow::ErrorCode>,
    iter(&wire::openflow::Match),
    get(&wire::openflow::Match, wire::openflow::OxmField) -> Option<u128>,
    in_port(&wire::openflow::Match) -> Option<wire::openflow::PortNumber> }
variants! { wire::openflow::Message: Hello, Error, EchoRequest, EchoReply, Experimenter,
    FeaturesRequest, FeaturesReply, GetConfigRequest, GetConfigReply, SetConfig, PacketIn,
    FlowRemoved, PortStatus, PacketOut, FlowMod, PortMod, TableMod, MultipartRequest,
    MultipartReply, BarrierRequest, BarrierReply, QueueConfigRequest, QueueConfigReply, RoleRequest,
    RoleReply, GetAsyncRequest, GetAsyncReply, SetAsync, Other }
methods! { wire::openflow::Message: kind(&wire::openflow::Message) -> u8,
    decode(&[u8]) -> Result<(wire::openflow::Xid, wire::openflow::Message), wire::openflow::ErrorCode>,
    encode(&wire::openflow::Message, wire::openflow::Xid, &mut Vec<u8>) -> Result<(), wire::openflow::TooLong> }
fields! { wire::openflow::Name<8>: 0 }
methods! { wire::openflow::Oxm: new(wire::openflow::OxmField, u128) -> wire::openflow::Oxm }
methods! { wire::openflow::Oxm<&'static mut [u8]>:
    number(&wire::openflow::Oxm<&'static mut [u8]>) -> u8,
    basic(&wire::openflow::Oxm<&'static mut [u8]>) -> Result<(wire::openflow::OxmField, u128, Option<u128>), wire::openflow::ErrorCode>,
    experimenter(&wire::openflow::Oxm<&'static mut [u8]>) -> Option<(u32, &[u8])> }
variants! { wire::openflow::OxmField: InPort, InPhyPort, Metadata, EthDst, EthSrc, EthType, VlanVid,
    VlanPcp, IpDscp, IpEcn, IpProto, Ipv4Src, Ipv4Dst, TcpSrc, TcpDst, UdpSrc, UdpDst, SctpSrc,
    SctpDst, Icmpv4Type, Icmpv4Code, ArpOp, ArpSpa, ArpTpa, ArpSha, ArpTha, Ipv6Src, Ipv6Dst,
    Ipv6Flabel, Icmpv6Type, Icmpv6Code, Ipv6NdTarget, Ipv6NdSll, Ipv6NdTll, MplsLabel, MplsTc,
    MplsBos, PbbIsid, TunnelId, Ipv6Exthdr }
items! { wire::openflow::OxmField: ALL }
methods! { wire::openflow::OxmField: bits(wire::openflow::OxmField) -> u32,
    is_maskable(wire::openflow::OxmField) -> bool, size(wire::openflow::OxmField) -> usize,
    max(wire::openflow::OxmField) -> u128, header(wire::openflow::OxmField, bool) -> [u8; 4] }
fields! { wire::openflow::PacketIn: buffer, length, reason, table, cookie, fields, data }
items! { wire::openflow::PacketIn: NO_MATCH, ACTION, INVALID_TTL }
fields! { wire::openflow::PacketOut: buffer, in_port, actions, data }
fields! { wire::openflow::Port: number, address, name, config, state, features, speed, max_speed }
items! { wire::openflow::Port: DOWN, NO_RECEIVE, NO_FORWARD, NO_PACKET_IN, LINK_DOWN, LIVE, ADDED,
    DELETED, MODIFIED }
fields! { wire::openflow::PortMod: number, address, config, mask, advertise }
fields! { wire::openflow::PortNumber: 0 }
items! { wire::openflow::PortNumber: MAX, IN_PORT, TABLE, NORMAL, FLOOD, ALL, CONTROLLER, LOCAL,
    ANY }
fields! { wire::openflow::Role: 0 }
items! { wire::openflow::Role: UNCHANGED, EQUAL, MASTER, SLAVE }
fields! { wire::openflow::SwitchConfig: flags, miss_length }
fields! { wire::openflow::Xid: 0 }
fields! { wire::openflow::multipart::Aggregate: packets, bytes, flows }
fields! { wire::openflow::multipart::Description: manufacturer, hardware, software, serial,
    datapath }
fields! { wire::openflow::multipart::FlowStats: table, age, priority, lifetime, flags, cookie,
    packets, bytes, fields, instructions }
fields! { wire::openflow::multipart::Part<u32>: body, more }
methods! { wire::openflow::multipart::Part<u32>: last(u32) -> wire::openflow::multipart::Part<u32> }
fields! { wire::openflow::multipart::PortStats: number, packets, bytes, dropped, errors, faults,
    age }
fields! { wire::openflow::multipart::Prefixed<u32>: 0 }
fields! { wire::openflow::multipart::Property: kind, items }
items! { wire::openflow::multipart::Property: INSTRUCTIONS, NEXT_TABLES, WRITE_ACTIONS,
    APPLY_ACTIONS, MATCH, WILDCARDS, WRITE_SET_FIELD, APPLY_SET_FIELD }
variants! { wire::openflow::multipart::Reply: Description, Flows, Aggregate, Tables, PortStats,
    TableFeatures, Ports, Experimenter, Other }
methods! { wire::openflow::multipart::Reply: kind(&wire::openflow::multipart::Reply) -> u16 }
variants! { wire::openflow::multipart::Request: Description, Flows, Aggregate, Tables, PortStats,
    TableFeatures, Ports, Experimenter, Other }
methods! { wire::openflow::multipart::Request: kind(&wire::openflow::multipart::Request) -> u16 }
fields! { wire::openflow::multipart::TableFeatures: table, name, metadata_match, metadata_write,
    capacity, properties }
fields! { wire::openflow::multipart::TableStats: table, flows, lookups, matches }
functions! { wire::tag_stack: address_of(u16) -> Ipv4Addr }
functions! { wire::tag_stack: parse(&[u8]) -> Result<wire::tunnel::Header, wire::Error> }
functions! { wire::tag_stack: write(&wire::tunnel::Header) -> [u8; 16] }
methods! { wire::tunnel::Geneve<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::tunnel::Geneve<&'static mut [u8]>, wire::Error>,
    bytes(&wire::tunnel::Geneve<&'static mut [u8]>) -> &[u8],
    version_and_length(&wire::tunnel::Geneve<&'static mut [u8]>) -> u8,
    flags(&wire::tunnel::Geneve<&'static mut [u8]>) -> u8,
    protocol(&wire::tunnel::Geneve<&'static mut [u8]>) -> u16,
    option_header(&wire::tunnel::Geneve<&'static mut [u8]>) -> u32,
    kind(&wire::tunnel::Geneve<&'static mut [u8]>) -> u8,
    module(&wire::tunnel::Geneve<&'static mut [u8]>) -> u8,
    port(&wire::tunnel::Geneve<&'static mut [u8]>) -> u16,
    version(&wire::tunnel::Geneve<&'static mut [u8]>) -> u32,
    bytes_mut(&mut wire::tunnel::Geneve<&'static mut [u8]>) -> &mut [u8],
    set_version_and_length(&mut wire::tunnel::Geneve<&'static mut [u8]>, u8),
    set_flags(&mut wire::tunnel::Geneve<&'static mut [u8]>, u8),
    set_protocol(&mut wire::tunnel::Geneve<&'static mut [u8]>, u16),
    set_option_header(&mut wire::tunnel::Geneve<&'static mut [u8]>, u32),
    set_kind(&mut wire::tunnel::Geneve<&'static mut [u8]>, u8),
    set_module(&mut wire::tunnel::Geneve<&'static mut [u8]>, u8),
    set_port(&mut wire::tunnel::Geneve<&'static mut [u8]>, u16),
    set_version(&mut wire::tunnel::Geneve<&'static mut [u8]>, u32) }
fields! { wire::tunnel::Header: source, destination, hops_left, hash, tag }
methods! { wire::tunnel::Header:
    parse(&[u8]) -> Result<(wire::tunnel::Header, usize), wire::Error> }
variants! { wire::tunnel::Kind: Redirect, Deliver, Cache }
methods! { wire::tunnel::Sender:
    write(&wire::tunnel::Sender, &mut [u8; 62], &wire::tunnel::Header, u16) }
fields! { wire::tunnel::Tag: kind, module, port, version }
items! { wire::tunnel::Tag: TO_PORT, TO_ALL }
methods! { wire::tunnel::Template:
    new(wire::tunnel::Kind, wire::EtherAddr, wire::EtherAddr) -> wire::tunnel::Template,
    sender(&wire::tunnel::Template, Ipv4Addr, u8, u32) -> wire::tunnel::Sender,
    write(&wire::tunnel::Template, &mut [u8; 62], &wire::tunnel::Header, u16) }
functions! { wire::tunnel: count_hop(&mut [u8]) }
functions! { wire::tunnel: ether_address(Ipv4Addr) -> wire::EtherAddr }
methods! { wire::vlan::Tagged<&'static mut [u8]>:
    new(&'static mut [u8]) -> Result<wire::vlan::Tagged<&'static mut [u8]>, wire::Error>,
    bytes(&wire::vlan::Tagged<&'static mut [u8]>) -> &[u8],
    tag_type(&wire::vlan::Tagged<&'static mut [u8]>) -> u16,
    tci(&wire::vlan::Tagged<&'static mut [u8]>) -> u16,
    bytes_mut(&mut wire::vlan::Tagged<&'static mut [u8]>) -> &mut [u8],
    set_tag_type(&mut wire::vlan::Tagged<&'static mut [u8]>, u16),
    set_tci(&mut wire::vlan::Tagged<&'static mut [u8]>, u16) }
fields! { wire::vlan::Tci: 0 }
items! { wire::vlan::Tci: MAX_ID, MAX_PRIORITY }
methods! { wire::vlan::Tci: id(wire::vlan::Tci) -> u16, priority(wire::vlan::Tci) -> u16,
    with_id(wire::vlan::Tci, u16) -> wire::vlan::Tci,
    with_priority(wire::vlan::Tci, u16) -> wire::vlan::Tci }
