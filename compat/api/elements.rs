paths! { elements: config, difane, io, measure, observe, openflow, registry }
paths! { elements::config: control_socket }
paths! { elements::config::control_socket: Client, Haul, trace_filter }
paths! { elements::difane: Agent, Citation, Counts, DynamicCounts, Ignored, LinkWatch, Pass, Remark,
    RuleKind, SharedGate, Tally, Tcam, Watch, read_network, reason }
paths! { elements::difane::reason: MALFORMED, MESSAGE_LOST, NO_HOST, NO_MATCH, NO_ROUTE, RULE,
    UPDATE_BUFFER_FULL }
paths! { elements::io: capture }
paths! { elements::io::capture: Layout, LinkType, MAX_RECORD, Reader, Record, Writer }
paths! { elements::measure: CRC, Latency, Meter, Reading, decode_histogram, encode_histogram }
paths! { elements::observe: CacheStatus, Selection, Status, is_bare_ip, summary }
paths! { elements::openflow: Agent, FlowTables }
items! { elements::config::control_socket::Client: connect, read, write, elements, handlers, status,
    tap, haul, trace, admit, trails }
fields! { elements::config::control_socket::Haul: is_over, lost }
items! { elements::config::control_socket::Haul: packets }
items! { elements::difane::Agent: configure, receive, gate, generation, hello, take_sightings,
    take_messages, set_routes, host_arrived, counters, cache_rules, newest_cache_rules, cache_size,
    cache_counts, ignored, dynamic_counts, config }
fields! { elements::difane::Citation: file, line, text }
items! { elements::difane::Citation: of }
fields! { elements::difane::DynamicCounts: changes, reports, unauthorised, too_fast, too_many,
    entries }
fields! { elements::difane::Ignored: refused, forged, replayed }
items! { elements::difane::LinkWatch: begin }
fields! { elements::difane::Pass: module, module_name, kind, action, to, pattern, counter, lineage,
    rule }
variants! { elements::difane::Remark: Received, FlowCache, DynamicRule, Pass, CacheRule,
    TriggerShed, Tunnelled, Unwrapped, Transmitted }
variants! { elements::difane::RuleKind: Cache, Authority, Partition }
items! { elements::difane::SharedGate: obey, is_busy }
methods! { elements::difane::SharedGate: with[u32](_, fn(&mut control::update::Gate) -> u32) }
fields! { elements::difane::Tally: cache_hits, local, redirected }
items! { elements::difane::Tcam: agent, tally }
items! { elements::difane::Watch: reports }
fields! { elements::io::capture::Layout: link, nanoseconds, snap_length }
items! { elements::io::capture::Layout: WHOLE_PACKETS, header, record }
fields! { elements::io::capture::LinkType: 0 }
items! { elements::io::capture::LinkType: NULL, ETHERNET, RAW, COOKED, COOKED_2, network }
items! { elements::io::capture::Reader: next, warning, link, record_position }
methods! { elements::io::capture::Reader: open(&'static Path) }
fields! { elements::io::capture::Record: time, data, original_len, link }
items! { elements::io::capture::Record: ethernet }
items! { elements::io::capture::Writer: write, finish }
methods! { elements::io::capture::Writer: create(&'static Path, _, _) }
fields! { elements::measure::Latency: count, min_us, mean_us, p50_us, p90_us, p99_us, p99_9_us,
    p99_99_us, max_us }
items! { elements::measure::Latency: of }
items! { elements::measure::Meter: reading }
fields! { elements::measure::Reading: count, bytes, lost, duplicates, reordered, unstamped, early,
    span, first, later }
items! { elements::measure::Reading: add, all, rate }
fields! { elements::observe::CacheStatus: element, hits, local, redirected, flow_lookups, flow_hits,
    rules, capacity, installed, evicted, expired, newest }
items! { elements::observe::CacheStatus: all }
items! { elements::observe::Selection: parse }
fields! { elements::observe::Status: survey, caches }
items! { elements::observe::Status: of }
items! { elements::openflow::Agent: switch, closing, publish }
methods! { elements::openflow::Agent: poll(_, _, &mut AnyPeers) }
items! { elements::openflow::FlowTables: settings, agent }
