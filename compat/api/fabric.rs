paths! { fabric: ChannelLoad, ControlCosts, ControlLoad, DIFANE_GRAPH, Delivery, Expected, Fabric,
    Faults, OPENFLOW_GRAPH, OpenFlowChannel, Options, Oracle, PIPELINE_GRAPH, Report, channel, demo,
    deployment, event, lab, node, overview, registry, replay, trace }
paths! { fabric::channel: Address, CLOSED_BY_PEER, Channel, Event, Keys, PeerId, Security, Settings,
    Side, Target, Waker, make_keys, make_network_keys }
paths! { fabric::demo: Demo, Hop, Journeys, ModuleSize, Story }
paths! { fabric::deployment: LinkView, Log, ModuleView, Panorama, ReactiveServer, Server, Session,
    Site, ctl, extension, oversight, transfer, updates }
paths! { fabric::deployment::ctl: Applied, Client, Counters, HostStatus, RuleCount, Status,
    SwitchStatus, UpdateCost }
paths! { fabric::deployment::extension: COUNTER_CHUNK, DIFANE, Extension, Introduction,
    PROFILE_CHUNK, PROTOCOL, RangeHeader, datapath }
paths! { fabric::deployment::oversight: DynamicStatus, DynamicSwitch }
paths! { fabric::deployment::transfer: Assembly, messages }
paths! { fabric::deployment::updates: OrderReader, body, of_order, of_report, read_report }
paths! { fabric::event: Event, FORMS, parse }
paths! { fabric::lab: Controller, Found, Host, Lab, Namespace, Port, Settings, Status, Switch,
    check_frr }
paths! { fabric::node: Node, Routing, Settings, reactive_definitions, reactive_graph }
paths! { fabric::overview: Authorship, Part }
paths! { fabric::replay: Replay }
paths! { fabric::trace: Atlas, Fate, GraphTrace, Harvest, Hop, Journey, LiveTrace, NetworkTrace,
    Stay, Subject }
fields! { fabric::ChannelLoad: messages, bytes }
fields! { fabric::ControlCosts: latency, service }
fields! { fabric::ControlLoad: to_controller, to_switches, queued }
fields! { fabric::Delivery: host, frame, time }
variants! { fabric::Expected: Delivered, Flooded, Dropped }
items! { fabric::Fabric: take_control_load, apply, BURST, reload, counters, report, finish,
    finish_updates, updates, table_size, take_channel_load, start, save_controller,
    replace_controller, controller, network, agent, router, read, now, send, step, settle,
    advance_to, converge, take_deliveries }
fields! { fabric::Faults: delay, loss, duplication, seed }
items! { fabric::OpenFlowChannel: set_spin }
fields! { fabric::Options: graph, registry, faults, costs, news_delay }
fields! { fabric::Oracle: counters, dropped }
items! { fabric::Oracle: new, judge, receivers }
fields! { fabric::Report: sent, delivered, dropped, flooded, copies, cache_hits, redirected, local,
    received, cache_installs, cache_evictions, cache_expiries, configurations, repartitions,
    dynamic_changes, dynamic_reports, dynamic_refusals, diverted }
items! { fabric::Report: total_dropped, hit_ratio }
variants! { fabric::channel::Address: Tcp, Tls, Unix }
items! { fabric::channel::Channel: new, open, waker, wait, next_event, send, refuse, is_congested,
    name, is_certified_for, close }
variants! { fabric::channel::Event: Up, Message, Down, Failed }
items! { fabric::channel::Keys: load, load_named }
fields! { fabric::channel::PeerId: 0 }
fields! { fabric::channel::Security: keys, insecure }
items! { fabric::channel::Security: check }
fields! { fabric::channel::Settings: side, probe, max_peers, max_backlog }
items! { fabric::channel::Settings: new }
variants! { fabric::channel::Side: Switch, Controller }
fields! { fabric::channel::Target: address, listens }
items! { fabric::channel::Target: opposite, is_exposed }
items! { fabric::channel::Waker: wake }
fields! { fabric::demo::Demo: rules, list, capture, packets, cache, seed }
items! { fabric::demo::Demo: run }
fields! { fabric::demo::Hop: switch, events }
fields! { fabric::demo::Journeys: packet, first, cached, second }
fields! { fabric::demo::ModuleSize: name, rules }
fields! { fabric::demo::Story: switches, modules, parts, journeys, report, hit_ratio,
    packets_per_second, kernel, checked, mismatches, counters_match, warnings }
fields! { fabric::deployment::LinkView: between, ports, cost }
fields! { fabric::deployment::ModuleView: id, name, rules }
fields! { fabric::deployment::Panorama: status, links, modules, parts, caches }
items! { fabric::deployment::ReactiveServer: start, address, run }
items! { fabric::deployment::Server: start, address, run }
methods! { fabric::deployment::Session: start(_, _, _, _, fn()) }
fields! { fabric::deployment::Site: file, target, ctl, state }
items! { fabric::deployment::Site: run_folder, new, sweep }
fields! { fabric::deployment::ctl::Applied: version, unreached, warnings, update, cost }
items! { fabric::deployment::ctl::Client: of, all, only, status, apply, preview, panorama,
    authorship, counters, dynamic, overrule }
fields! { fabric::deployment::ctl::Counters: rules, unreached }
fields! { fabric::deployment::ctl::HostStatus: name, switch, port, seen, impostors }
fields! { fabric::deployment::ctl::RuleCount: module, line, rule, packets, bytes }
fields! { fabric::deployment::ctl::Status: network, address, pid, version, rules, settled, epoch,
    held, repartitions, switches, hosts }
fields! { fabric::deployment::ctl::SwitchStatus: name, authority, state, generation, ranges, rules,
    rules_sent }
fields! { fabric::deployment::ctl::UpdateCost: diverting, diverted, peak_held, dropped, seconds }
variants! { fabric::deployment::extension::Extension: Introduction, Begin, Profile, Range, Keep,
    Commit, Miss, Sighting, Changed, CountersRequest, Counters, Refusal, CacheRequest, Cache }
fields! { fabric::deployment::extension::Introduction: protocol, name, hello, ranges }
fields! { fabric::deployment::extension::RangeHeader: version, region, modules, prefixes }
fields! { fabric::deployment::oversight::DynamicStatus: switches }
fields! { fabric::deployment::oversight::DynamicSwitch: name, realisation, reports, overrulings }
methods! { fabric::deployment::transfer::Assembly: take(_, _, fn() -> Vec<Arc<control::Range>>) }
items! { fabric::deployment::updates::OrderReader: take }
variants! { fabric::event::Event: Policy, Update, Fail, Recover, Join, Move, Swap, Overrule,
    Controller }
fields! { fabric::lab::Controller: pid, log }
fields! { fabric::lab::Found: socket, lab }
items! { fabric::lab::Found: named }
fields! { fabric::lab::Host: name, netns, ip }
items! { fabric::lab::Lab: swap, of, up, status, restart, exec, down }
methods! { fabric::lab::Namespace: enter[u32](_, fn() -> _) }
fields! { fabric::lab::Port: number, interface, to }
fields! { fabric::lab::Settings: program, cache, routing, mode, http }
fields! { fabric::lab::Status: hosts, switches, controller, settings }
fields! { fabric::lab::Switch: name, pid, authority, netns, address, socket, log, ports, reaches }
items! { fabric::lab::Switch: read }
items! { fabric::node::Node: start, warnings, router, run }
variants! { fabric::node::Routing: Embedded, Frr }
fields! { fabric::node::Settings: path, name, controller, log, cache, routing, devices, socket,
    graph, eal }
fields! { fabric::overview::Part: region, rules, authorities }
items! { fabric::overview::Part: all }
fields! { fabric::replay::Replay: from, capture, out, events }
items! { fabric::replay::Replay: run }
variants! { fabric::trace::Fate: Delivered, Sent, Dropped, Consumed, Held, Unseen }
fields! { fabric::trace::GraphTrace: warnings }
items! { fabric::trace::GraphTrace: start, send }
fields! { fabric::trace::Harvest: journeys, cut }
fields! { fabric::trace::Hop: switch, elements, omitted }
items! { fabric::trace::Hop: remarks, passes }
fields! { fabric::trace::Journey: packet, length, hops, fate, offspring, omitted, cached }
items! { fabric::trace::LiveTrace: start }
methods! { fabric::trace::LiveTrace: finish(_, _, fn() -> bool) }
items! { fabric::trace::NetworkTrace: start, send }
fields! { fabric::trace::Stay: element, class, input, output, length, notes, remarks }
