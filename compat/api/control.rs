paths! { control: AffectedBox, Boot, Cache, CacheCounts, CacheLimits, CacheSource, CacheTable,
    Change, Controller, CounterId, Departure, Digest, Endpoint, Keyring, Lineage, Network, Outcome,
    PartSummary, PartitionRule, Preview, Range, RangeModule, Secret, Sighting, Signing,
    SwitchConfig, SwitchPreview, Tunnel, Urgency, Verdict, Version, dynamic, liveness, message,
    network, openflow, reactive, routing, seal, topology, update }
paths! { control::dynamic: Decision, Grant, KEPT_REPORTS, Overruling, Report }
paths! { control::liveness: Liveness, Neighbour, Reports, Session, Timers }
paths! { control::message: CacheRule, Generation, Hello, ToController, ToSwitch }
paths! { control::network: Attachment, ControllerSettings, Device, Host, Link, Network,
    ROOM_FOR_TAGS, Settings, Switch, check_module }
paths! { control::openflow: Counts, Datapath, MAX_ACTIONS, Operation, Order, Peers, PortCounts,
    Program, Punt, Rule, SessionId, Settings, Slot, Switch, fields }
paths! { control::openflow::fields: METADATA, key_of, network_layer, pattern_of }
paths! { control::reactive: Controller, Counts, Mode, Outbox, Prefetch }
paths! { control::routing: Paths, Route }
paths! { control::seal: Boot, Keyring, Rejection, Seals, Secret, WINDOW }
paths! { control::topology: Conversion, Distances, Edge, Hosts, MAX_NODES, Method, Metric, Node,
    Stretch, Topology }
paths! { control::update: Abort, Admission, Affected, Difference, Diversion, Gate, Held, Judge,
    Mode, Order, Report, Scope, Settings, Stage, Summary, Switches, Updater, Violations }
fields! { control::AffectedBox: module, packets, before, after }
items! { control::Boot: random }
items! { control::Cache: next_expiry, rules, counts }
methods! { control::Cache: configure(_, _, &mut AnyTable), clear(_, &mut AnyTable),
    install(_, _, _, &mut AnyTable), expire(_, _, &mut AnyTable) }
fields! { control::CacheCounts: installed, evicted, expired, stale }
fields! { control::CacheLimits: capacity, idle, max_age }
items! { control::CacheLimits: MAX_CAPACITY }
variants! { control::CacheSource: Authority, Controller }
trait_items! { control::CacheTable: add, remove, last_hit, packets }
variants! { control::Change: Policy, Network }
items! { control::Controller: apply, host_moved, host_seen, has_seen, reports, overrule, preview,
    is_unsaved, save, restore, update, is_updating, updater, receive_report, take_orders, explain,
    new, network, policy, counter, config, version, generation, is_current, is_down, parts,
    repartitions, is_settled, set_policy, switch_down, switch_up, authority_joins, receive, poll,
    next_deadline }
fields! { control::CounterId: 0 }
items! { control::CounterId: NONE }
fields! { control::Departure: from, to, since }
fields! { control::Digest: 0 }
items! { control::Digest: of }
fields! { control::Endpoint: address, port }
items! { control::Endpoint: ANY_PORT, EVERYONE, switch }
fields! { control::Keyring: to, from }
fields! { control::Network: switches, links, hosts, devices, policy, dynamic, files, settings,
    warnings }
items! { control::Network: check_overruling, HOSTS_MODULE, parse, parse_without_policy, choose_mode,
    index, switch, links_of, find_switch, find_host, endpoint, targets, full_policy }
fields! { control::Outcome: verdict, counter }
items! { control::Outcome: NO_MATCH }
fields! { control::PartSummary: region, rules, copies }
fields! { control::PartitionRule: region, authorities, floor }
fields! { control::Preview: update, exact, affected, switches }
fields! { control::Range: region, version, modules, shape }
items! { control::Range: of_modules, digest, rule_count, has_same_rules, cache_rule,
    cache_rules_from }
methods! { control::Range: new(_, _, _, _, fn(rules::RuleId, &rules::Rule) -> control::Outcome) }
fields! { control::RangeModule: id }
items! { control::RangeModule: rules, rule }
methods! { control::RangeModule: new(_, Vec<(rules::Match, control::Outcome)>) }
variants! { control::Sighting: Unremarkable, Appeared, Moved, Refused }
variants! { control::Signing: Signed, Unsigned }
fields! { control::SwitchConfig: id, address, lineage, switches, tunnel, cache, replacement,
    cache_source, signing, keys, modules, ranges, partition, hosts, departures, watched, dynamic }
items! { control::SwitchConfig: version, profile, from_profile, digest }
fields! { control::SwitchPreview: name, from_hosts, in_ranges, diverts, before, peak, after }
variants! { control::Tunnel: Geneve, Vlan }
variants! { control::Urgency: Routine, Urgent }
variants! { control::Verdict: Drop, NoMatch, After, Output, Deliver }
items! { control::Verdict: to_wire, from_wire }
methods! { control::Verdict: of(_, _, fn(&rules::Target) -> control::Endpoint) }
fields! { control::Version: 0 }
variants! { control::dynamic::Decision: Forbid, Delete, Lift }
fields! { control::dynamic::Grant: program, realisation, overrulings }
items! { control::dynamic::Grant: new, named_targets, locate, rulings }
fields! { control::dynamic::Overruling: rule, decision }
items! { control::dynamic::Overruling: check }
fields! { control::dynamic::Report: number, rule, values, actions }
items! { control::dynamic::Report: of }
items! { control::liveness::Liveness: new, neighbours, reports, receive, next_deadline }
methods! { control::liveness::Liveness: poll(_, _, fn(rules::PortId, &[u8])) }
fields! { control::liveness::Neighbour: port, address, session, failures }
items! { control::liveness::Reports: is_up, is_usable }
items! { control::liveness::Session: new, state, is_up, receive, excuse, poll, next_deadline }
fields! { control::liveness::Timers: interval, multiplier }
fields! { control::message::CacheRule: module, version, pattern, outcome }
items! { control::message::CacheRule: MAX_BYTES, encode, decode }
fields! { control::message::Generation: 0 }
fields! { control::message::Hello: boot, generation, digest, lineage, version }
variants! { control::message::ToController: Hello, Configured, Miss, Changed }
variants! { control::message::ToSwitch: Configure, Install }
fields! { control::network::Attachment: switch, port }
fields! { control::network::ControllerSettings: address, keys, state, insecure, mode, prefetch }
variants! { control::network::Device: Dpdk, Interface }
items! { control::network::Device: is_pci_address }
fields! { control::network::Host: name, at, prefixes, subnet, mobile }
items! { control::network::Host: ipv4 }
fields! { control::network::Link: ends, cost }
fields! { control::network::Settings: cache, replacement, copies, imbalance, shape, mtu, bfd,
    tunnel, cache_source, signing, update, controller }
items! { control::network::Settings: link_mtu }
fields! { control::network::Switch: id, name, address, authority }
fields! { control::openflow::Counts: packets, bytes }
trait_items! { control::openflow::Datapath: insert, remove, next_retired, configure_port,
    want_packets, send, settle, counts, last_hit, table_counts, port_counts }
variants! { control::openflow::Operation: PopVlan, PushVlan, DecrementTtl, SetTtl, Set, Output }
items! { control::openflow::Operation: rank }
fields! { control::openflow::Order: in_port, operations, data }
trait_items! { control::openflow::Peers: send, is_congested }
fields! { control::openflow::PortCounts: passed, dropped }
fields! { control::openflow::Program: apply, clear, write, metadata, goto }
fields! { control::openflow::Punt: in_port, metadata, reason, table, cookie, length }
fields! { control::openflow::Rule: table, priority, pattern }
items! { control::openflow::Rule: is_table_miss }
fields! { control::openflow::SessionId: 0 }
fields! { control::openflow::Settings: datapath, tables, capacity, buffers }
fields! { control::openflow::Slot: 0 }
fields! { control::openflow::Switch<AnyDatapath>: datapath }
methods! { control::openflow::Switch<AnyDatapath>: evict_by(_, rules::replacement::Strategy) }
items! { control::openflow::Switch<AnyDatapath>: new, settings, evictions, flow_count,
    connect, disconnect, disconnect_all }
methods! { control::openflow::Switch<AnyDatapath>: receive(_, _, _, _, _, &mut AnyPeers),
    tick(_, _, &mut AnyPeers), punt(_, _, _, _, &mut AnyPeers), set_port(_, _, _, &mut AnyPeers),
    remove_port(_, _, &mut AnyPeers) }
items! { control::reactive::Controller: new, network, counts, is_current }
methods! { control::reactive::Controller: connect(_, _, &mut AnyOutbox),
    disconnect(_, _, &mut AnyOutbox), apply(_, _, &mut AnyOutbox),
    receive(_, _, _, &mut AnyOutbox) }
fields! { control::reactive::Counts: misses, installed }
variants! { control::reactive::Mode: Difane, Reactive }
variants! { control::reactive::Prefetch: Path, None }
methods! { control::reactive::Prefetch: targets[u32](_, _, _) }
items! { control::routing::Paths: new, distances, routes }
methods! { control::routing::Paths: over(_, fn(&control::network::Link) -> bool) }
fields! { control::routing::Route: destination, port, via, next_hop }
variants! { control::seal::Rejection: Malformed, Forged, Replayed }
items! { control::seal::Seals: configure, seal, open }
fields! { control::topology::Conversion: topology, metric, authorities, hosts }
items! { control::topology::Distances: new, nodes, from }
fields! { control::topology::Edge: ends, delay }
variants! { control::topology::Hosts: None, Everywhere }
variants! { control::topology::Method: KMedian, Random }
items! { control::topology::Method: place }
variants! { control::topology::Metric: Hops, Delay }
fields! { control::topology::Node: id, label }
items! { control::topology::Stretch: of, pairs, coincident_pairs, mean, percentile, share_within,
    cdf }
fields! { control::topology::Topology: name, nodes, edges, warnings }
items! { control::topology::Topology: read, of_network, integer_ids, find, components,
    largest_component, check_connected, assumed_delay, lengths }
variants! { control::update::Abort: Silent, Unable, Unsettled, Overruled }
variants! { control::update::Admission: Pass, Taken, Redirect, Full }
fields! { control::update::Affected: module, packets, before, after }
fields! { control::update::Difference: boxes, is_exact }
items! { control::update::Difference: MAX_BOXES, between, at }
fields! { control::update::Diversion: scope, to_authority, buffer }
methods! { control::update::Gate: obey(_, control::update::Order),
    decline(_, control::update::Order) }
items! { control::update::Gate: reconnect, admit, release, take_reports, is_idle,
    binds_authorities, extra_rules, held, overflow }
fields! { control::update::Held: port, frame }
items! { control::update::Judge: violations }
methods! { control::update::Judge: see[u32](_, _, _, _, _) }
variants! { control::update::Mode: Routine, Urgent, Safe, Compact, Authority }
items! { control::update::Mode: ALL, name, named, is_consistent }
variants! { control::update::Order: Close, Drain, Open, Release }
variants! { control::update::Report: Done, Unable, Closed, Diverted }
variants! { control::update::Scope: Boxes, Regions, All }
items! { control::update::Scope: extra_rules, is_empty }
fields! { control::update::Settings: mode, max_latency, buffer, timeout }
items! { control::update::Settings: MAX_BUFFER, MAX_BYTES }
variants! { control::update::Stage: Diverting, Flushing, Installing, Releasing, Settling }
fields! { control::update::Summary: diverting, diverted, peak, dropped, duration, abort }
trait_items! { control::update::Switches: is_down, is_current, is_installed }
items! { control::update::Updater: begin, abort, reconnected, receive, take_orders, stage,
    withholds, held, dropped, summary }
methods! { control::update::Updater: poll(_, _, &AnySwitches), next_deadline(_, &AnySwitches),
    is_idle(_, &AnySwitches) }
fields! { control::update::Violations: mixed, regressed }
items! { control::update::Violations: total }
