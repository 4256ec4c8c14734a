paths! { engine: Accounts, ArgumentKind, ArgumentSpec, Arguments, BURST, Batch, Class, Clock,
    Console, Context, Declaration, Device, DeviceHandle, Diagnostic, Direction, ELEMENT_READERS,
    Element, Given, Graph, Handler, HandlerInfo, MAX_WORKERS, Mode, Next, Options, Packet,
    PacketType, Peer, Plan, Port, PortOptions, Ports, Queues, ROUTER_READERS, ROUTER_WRITERS,
    Reason, Registry, Remote, Result, Router, Scratch, Setup, Slot, TASK_HANDLERS, Time, Vertex,
    Workers, anno, arguments, lang, prelude, testing, value, watch }
paths! { engine::lang: Argument, Connection, Endpoint, FlatElement, FlatGraph, limits, parse,
    words }
paths! { engine::lang::limits: MAX_CONNECTIONS, MAX_DEPTH, MAX_ELEMENTS, MAX_EXPANSION_BYTES,
    MAX_FILE_MEBIBYTES, MAX_PORT, MAX_SEARCHED, MAX_TABLE_BYTES, MAX_TEXT_BYTES }
paths! { engine::lang::words: Lookup, Reference, expand, expand_and_unquote, quote, shift_word,
    split_arguments, split_words, uncomment, unquote, words }
paths! { engine::testing: Rig }
paths! { engine::value: Anno, Bandwidth, Bytes, FromArg, IpProtocol, Ipv4Network, Ipv4Prefix,
    Ipv6Prefix, Names, Numbered, Raw, Scope, TcpPort, UdpPort, parse_integer, show }
paths! { engine::value::show: bandwidth, ether, interval, timestamp }
paths! { engine::watch: BATCH_SIZES, Captured, DropCount, EdgeSurvey, ElementSurvey, Ending, Filter,
    Load, MAX_TRACED, Profiler, Progress, Survey, TAP_BUFFER, Tap, Tracer, Trail, Visit, edge_name,
    find_edges }
paths! { engine::prelude: BURST, Batch, Context, Declaration, Diagnostic, Element, Next, Packet,
    Reason, Result, Setup, Time, anno, arguments }
paths! { engine::prelude::anno: AGGREGATE, DST_IP, EXTRA_LENGTH, EXTRA_PACKETS, FIRST_TIMESTAMP,
    FIX_IP_SRC, ICMP_PARAMPROB, PAINT, SIZE, VLAN_TCI }
paths! { engine::anno: AGGREGATE, DST_IP, EXTRA_LENGTH, EXTRA_PACKETS, FIRST_TIMESTAMP, FIX_IP_SRC,
    ICMP_PARAMPROB, PAINT, SIZE, VLAN_TCI }
fields! { engine::Accounts: entered, left, held, drops }
methods! { engine::Accounts: dropped(&engine::Accounts) -> u64,
    is_balanced(&engine::Accounts) -> bool }
variants! { engine::ArgumentKind: Positional, Keyword, Rest }
fields! { engine::ArgumentSpec: field, kind, type_name, required, default, doc }
methods! { engine::ArgumentSpec: keyword(&engine::ArgumentSpec) -> String }
trait_items! { engine::Arguments: SPECS, read }
fields! { engine::Class: name, summary, manual, family, ports, arguments, hints, handlers, reasons,
    selector }
methods! { engine::Class: synopsis(&engine::Class) -> String }
methods! { engine::Clock: real() -> engine::Clock, virtual_from(engine::Time) -> engine::Clock,
    now(&engine::Clock) -> engine::Time, is_virtual(&engine::Clock) -> bool,
    advance_to(&engine::Clock, engine::Time) }
methods! { engine::Console: captured() -> engine::Console, take(&engine::Console) -> String,
    print(&engine::Console, &[u8]), log(&engine::Console, &'static str),
    log_bytes(&engine::Console, &[u8]) }
methods! { engine::Context:
    handlers(&engine::Context, &str) -> engine::Result<Vec<engine::HandlerInfo>>,
    handler(&engine::Context, &str) -> engine::Result<engine::HandlerInfo>,
    read_handler(&mut engine::Context, &str, &str) -> engine::Result<String>,
    write_handler(&mut engine::Context, &str, &str) -> engine::Result<()>,
    with_stand_in[u32](&mut engine::Context, Sample, fn(&mut engine::Context) -> u32) -> u32,
    write_later(&mut engine::Context, &str),
    check_write(&engine::Context, &str) -> engine::Result<()>,
    batch(&mut engine::Context) -> engine::Batch, recycle(&mut engine::Context, engine::Batch),
    outputs(&engine::Context) -> usize, inputs(&engine::Context) -> usize,
    send(&mut engine::Context, usize, engine::Packet),
    send_all(&mut engine::Context, usize, &mut engine::Batch),
    reject(&mut engine::Context, engine::Packet, engine::Reason),
    route(&mut engine::Context, &mut engine::Batch, fn(&mut engine::Packet, &mut engine::Context) -> engine::Next),
    sort(&mut engine::Context, &mut engine::Batch, &[engine::Next], fn(&mut engine::Packet) -> u8),
    filter(&mut engine::Context, &mut engine::Batch, fn(&mut engine::Packet) -> Result<(), engine::Reason>),
    pull(&mut engine::Context, usize, usize, &mut engine::Batch) -> usize,
    room(&engine::Context) -> usize, catch_up(&mut engine::Context),
    alloc(&mut engine::Context, usize) -> Option<engine::Packet>,
    packet(&mut engine::Context, &[u8]) -> Option<engine::Packet>,
    copy(&mut engine::Context, &engine::Packet) -> Option<engine::Packet>,
    count_lost(&mut engine::Context, engine::Reason, usize),
    consume(&mut engine::Context, engine::Packet),
    consume_all(&mut engine::Context, &mut engine::Batch),
    drop(&mut engine::Context, engine::Packet, engine::Reason),
    drop_all(&mut engine::Context, &mut engine::Batch, engine::Reason),
    receive(&mut engine::Context, engine::DeviceHandle, &mut engine::Batch, usize) -> usize,
    transmit(&mut engine::Context, engine::DeviceHandle, &mut engine::Batch) -> usize,
    request_checksums(&mut engine::Context, engine::DeviceHandle, &mut engine::Packet, dpdk::ChecksumRequest) -> bool,
    port(&engine::Context, engine::DeviceHandle) -> Option<&Arc<dpdk::Port>>,
    pool(&engine::Context) -> &dpdk::Pool, is_tracing(&engine::Context) -> bool,
    remark(&mut engine::Context, &mut engine::Packet, fn() -> _),
    wake_at(&mut engine::Context, engine::Time), wake_after(&mut engine::Context, Duration),
    cancel_timer(&mut engine::Context),
    with[Sample, u32](&mut engine::Context, engine::Peer<Sample>, fn(&mut Sample, &mut engine::Context) -> u32) -> Option<u32>,
    borrow[Sample, u32](&mut engine::Context, engine::Peer<Sample>, fn(&mut Sample, &mut engine::Context) -> u32) -> Option<u32>,
    with_any[u32](&mut engine::Context, engine::Peer, fn(&mut _, &mut engine::Context) -> u32) -> Option<u32>,
    name(&engine::Context) -> &str, plan(&engine::Context) -> &Arc<engine::Plan>,
    worker(&engine::Context) -> usize, is_first_replica(&engine::Context) -> bool,
    is_home(&engine::Context) -> bool, parse[u32](&engine::Context, &str) -> engine::Result<u32>,
    now(&mut engine::Context) -> engine::Time, clock(&engine::Context) -> &engine::Clock,
    random(&mut engine::Context) -> &mut _, console(&engine::Context) -> &engine::Console,
    warn(&engine::Context, text::Diagnostic), fail(&engine::Context, text::Diagnostic),
    remote(&engine::Context) -> engine::Remote, stop(&engine::Context),
    run_count(&engine::Context) -> i64, adjust_run_count(&engine::Context, i64) }
methods! { engine::Declaration<Sample>:
    query(engine::Declaration<Sample>, &'static str, &'static str, _) -> engine::Declaration<Sample>,
    read[&'static str](engine::Declaration<Sample>, &'static str, &'static str, _) -> engine::Declaration<Sample>,
    merged(engine::Declaration<Sample>, &'static str, &'static str, fn(&[&Sample]) -> String) -> engine::Declaration<Sample>,
    sum(engine::Declaration<Sample>, &'static str, &'static str, _) -> engine::Declaration<Sample>,
    write[u32](engine::Declaration<Sample>, &'static str, &'static str, _) -> engine::Declaration<Sample>,
    action(engine::Declaration<Sample>, &'static str, &'static str, _) -> engine::Declaration<Sample>,
    field[u32](engine::Declaration<Sample>, &'static str, &'static str, _) -> engine::Declaration<Sample>,
    new(&'static str, &'static str) -> engine::Declaration<Sample>,
    manual(engine::Declaration<Sample>, &'static str) -> engine::Declaration<Sample>,
    ports(engine::Declaration<Sample>, &'static str, &'static str) -> engine::Declaration<Sample>,
    independent_ports(engine::Declaration<Sample>) -> engine::Declaration<Sample>,
    hints(engine::Declaration<Sample>, &'static [&'static str]) -> engine::Declaration<Sample>,
    drops(engine::Declaration<Sample>, &'static [engine::Reason]) -> engine::Declaration<Sample>,
    selected_by(engine::Declaration<Sample>, &'static str) -> engine::Declaration<Sample>,
    early(engine::Declaration<Sample>) -> engine::Declaration<Sample>,
    signals_room(engine::Declaration<Sample>) -> engine::Declaration<Sample>,
    hands_over(engine::Declaration<Sample>) -> engine::Declaration<Sample> }
variants! { engine::Device: Port, Virtual }
variants! { engine::Direction: Upstream, Downstream }
trait_items! { engine::Element: declare, new, replicate, inherit, start, process, pull, run_task,
    on_timer, on_stop, on_signal, explain, held, room, finish }
methods! { engine::Graph:
    build(&text::Source, &[(String, String)], &engine::Registry, usize) -> engine::Result<engine::Graph>,
    with_appendix(&text::Source, &str, &[(String, String)], &engine::Registry, usize) -> engine::Result<engine::Graph>,
    from_flat(&text::Source, engine::lang::FlatGraph, &engine::Registry, usize) -> engine::Result<engine::Graph>,
    plan(&engine::Graph) -> &engine::Plan, warnings(&engine::Graph) -> &[text::Diagnostic],
    check_placement(engine::Graph, usize) -> engine::Result<()> }
fields! { engine::Handler: name, doc }
items! { engine::Handler: OTHER }
methods! { engine::Handler: is_readable(&engine::Handler) -> bool,
    is_writable(&engine::Handler) -> bool }
fields! { engine::HandlerInfo: name, readable, writable }
variants! { engine::Mode: Push, Pull, Agnostic }
variants! { engine::Next: Output, Drop, Reject }
fields! { engine::Options: workers, clock, console, definitions, path, appendix, signals, busy_poll,
    allow_hotconfig, pool, attached }
methods! { engine::Packet: len(&engine::Packet) -> usize, is_empty(&engine::Packet) -> bool,
    data(&engine::Packet) -> &[u8], data_mut(&mut engine::Packet) -> &mut [u8],
    headroom(&engine::Packet) -> usize, prefetch(&engine::Packet),
    prepend(&mut engine::Packet, usize) -> Option<&mut [u8]>,
    append(&mut engine::Packet, usize) -> Option<&mut [u8]>, strip(&mut engine::Packet, usize),
    truncate(&mut engine::Packet, usize), mac(&engine::Packet) -> &[u8],
    mac_mut(&mut engine::Packet) -> &mut [u8], mac_offset(&engine::Packet) -> Option<isize>,
    set_mac(&mut engine::Packet, isize), network(&engine::Packet) -> &[u8],
    network_mut(&mut engine::Packet) -> &mut [u8], network_offset(&engine::Packet) -> Option<isize>,
    set_network(&mut engine::Packet, isize), transport(&engine::Packet) -> &[u8],
    transport_mut(&mut engine::Packet) -> &mut [u8],
    transport_offset(&engine::Packet) -> Option<isize>, set_transport(&mut engine::Packet, isize),
    mark_network(&mut engine::Packet, usize, usize), clear_annotations(&mut engine::Packet),
    copy_annotations(&mut engine::Packet, &engine::Packet),
    annotations(&engine::Packet) -> &[u8; 48],
    annotations_mut(&mut engine::Packet) -> &mut [u8; 48], anno[u32](&engine::Packet, usize) -> u32,
    set_anno[u32](&mut engine::Packet, usize, u32), dst_ip(&engine::Packet) -> Ipv4Addr,
    set_dst_ip(&mut engine::Packet, Ipv4Addr), timestamp(&engine::Packet) -> engine::Time,
    set_timestamp(&mut engine::Packet, engine::Time),
    packet_type(&engine::Packet) -> engine::PacketType,
    set_packet_type(&mut engine::Packet, engine::PacketType),
    scratch[Note](&engine::Packet) -> Option<&Note>,
    scratch_mut[Note](&mut engine::Packet) -> (&mut Note, &mut [u8]),
    clear_scratch(&mut engine::Packet) }
variants! { engine::PacketType: Host, Broadcast, Multicast, OtherHost, Outgoing }
fields! { engine::Plan: source, flat, vertices }
methods! { engine::Plan: find(&engine::Plan, &str, &str) -> engine::Result<usize>,
    devices(&engine::Plan, usize), peers(&engine::Plan, &str),
    of(&text::Source, engine::lang::FlatGraph, &engine::Registry) -> engine::Result<engine::Plan> }
fields! { engine::Port: mode, links }
fields! { engine::PortOptions: promiscuous, descriptors, mtu, address, checksums }
methods! { engine::Ports: new(&'static str, &'static str) -> engine::Ports,
    input_range(&engine::Ports) -> (usize, usize),
    output_range(&engine::Ports, usize) -> (usize, usize),
    input_mode(&engine::Ports, usize) -> engine::Mode,
    output_mode(&engine::Ports, usize) -> engine::Mode }
fields! { engine::Queues: first, count, most_workers }
items! { engine::Queues: SINGLE }
fields! { engine::Reason: 0 }
items! { engine::Reason: NO_BUFFER, NO_OUTPUT, LOOP, REMOVED, BUILT_IN }
methods! { engine::Registry: family(&mut engine::Registry, &'static str) -> &mut engine::Registry,
    add[Sample](&mut engine::Registry) -> &mut engine::Registry, classes(&engine::Registry),
    names(&engine::Registry), contains(&engine::Registry, &str) -> bool }
items! { engine::Remote: INTERRUPTED }
methods! { engine::Remote:
    call[u32](&engine::Remote, fn(&mut engine::Router) -> engine::Result<u32>) -> engine::Result<u32>,
    reload(&engine::Remote, &text::Source) -> engine::Result<Vec<text::Diagnostic>>,
    reload_file(&engine::Remote) -> engine::Result<Vec<text::Diagnostic>>,
    hotconfig(&engine::Remote, &text::Source) -> engine::Result<Vec<text::Diagnostic>>,
    is_same(&engine::Remote, &engine::Remote) -> bool, interrupt(&engine::Remote),
    is_closed(&engine::Remote) -> bool }
methods! { engine::Router: reload(&mut engine::Router, engine::Graph) -> engine::Result<()>,
    run(&mut engine::Router), step(&mut engine::Router) -> bool,
    keeps_running(&mut engine::Router) -> bool, offer_signal(&mut engine::Router, i32) -> bool,
    start(engine::Graph, &engine::Registry, engine::Options) -> engine::Result<engine::Router>,
    attach(&mut engine::Router, String, dpdk::RxQueue, dpdk::TxQueue),
    remote(&engine::Router) -> engine::Remote, context(&engine::Router) -> &engine::Context,
    read_handler(&mut engine::Router, &str, &str) -> engine::Result<String>,
    write_handler(&mut engine::Router, &str, &str) -> engine::Result<()>,
    with_element[Sample, u32](&mut engine::Router, &str, fn(&mut Sample, &mut engine::Context) -> u32) -> engine::Result<u32>,
    accounts(&engine::Router) -> engine::Accounts, next_timer(&mut engine::Router) -> engine::Time,
    finish(engine::Router) -> engine::Result<()>,
    profile(&mut engine::Router) -> engine::watch::Profiler,
    survey(&mut engine::Router) -> engine::watch::Survey,
    tap(&mut engine::Router, &str, usize, engine::watch::Filter) -> engine::Result<engine::watch::Tap>,
    trace(&mut engine::Router, usize, engine::watch::Filter) -> engine::Result<engine::watch::Tracer> }
trait_items! { engine::Scratch: TAG }
methods! { engine::Setup: element(&engine::Setup) -> &engine::lang::FlatElement,
    plan(&engine::Setup) -> &engine::Plan, name(&engine::Setup) -> &str,
    scope(&engine::Setup) -> engine::value::Scope,
    names_mut(&mut engine::Setup) -> (&mut engine::value::Names, &str),
    at(&engine::Setup, &str) -> text::Span, at_nth(&engine::Setup, &str, usize) -> text::Span,
    warn(&mut engine::Setup, text::Diagnostic), inputs(&engine::Setup) -> usize,
    outputs(&engine::Setup) -> usize, input_is_pull(&engine::Setup, usize) -> bool,
    output_is_pull(&engine::Setup, usize) -> bool,
    expect_outputs(&engine::Setup, usize) -> engine::Result<()>, workers(&engine::Setup) -> usize,
    task(&mut engine::Setup), catch_signal(&mut engine::Setup, i32),
    add_handler(&mut engine::Setup, &str, bool), ignore_annotations(&mut engine::Setup),
    reserve_packets(&mut engine::Setup, usize),
    reserve_memory(&mut engine::Setup, usize) -> engine::Result<()>,
    depends_on(&mut engine::Setup, u32),
    peer[Sample](&mut engine::Setup, &str) -> engine::Result<engine::Peer<Sample>>,
    any_peer(&mut engine::Setup, &str) -> engine::Result<(engine::Peer, &'static str)>,
    earlier[Sample](&mut engine::Setup, &str) -> engine::Result<&Sample>,
    all_earlier[Sample](&engine::Setup),
    nearest(&mut engine::Setup, engine::Direction, fn(&engine::Class) -> bool) -> Vec<engine::Peer>,
    watch_room(&mut engine::Setup),
    receive_from(&mut engine::Setup, engine::Device, engine::PortOptions, engine::Queues) -> engine::DeviceHandle,
    transmit_to(&mut engine::Setup, engine::Device, engine::PortOptions) -> engine::DeviceHandle,
    before_opening(&mut engine::Setup, engine::DeviceHandle, fn() -> engine::Result<()>),
    place(&mut engine::Setup, &str, usize, text::Span) -> engine::Result<()>,
    scale_share(&mut engine::Setup, &str, f64) -> engine::Result<()>,
    set_pool_size(&mut engine::Setup, usize) }
trait_items! { engine::Slot: REQUIRED, collect }
fields! { engine::Time: 0 }
items! { engine::Time: ZERO, NEVER, SIMULATION_START }
methods! { engine::Time: since_epoch(engine::Time) -> Duration }
fields! { engine::Vertex: class, inputs, outputs }
methods! { engine::Workers: contains(engine::Workers, usize) -> bool, iter(engine::Workers),
    first(engine::Workers) -> usize }
fields! { engine::lang::Argument: text, span }
fields! { engine::lang::Connection: from, to, span }
fields! { engine::lang::Endpoint: element, port }
fields! { engine::lang::FlatElement: name, class, config, arguments, span, class_span }
fields! { engine::lang::FlatGraph: elements, connections, variables, requirements, warnings }
functions! { engine::lang:
    parse(&text::Source, &[(String, String)], &_) -> Result<engine::lang::FlatGraph, text::Diagnostic> }
variants! { engine::lang::words::Reference: Variable, Call }
functions! { engine::lang::words:
    expand(&str, fn(engine::lang::words::Reference) -> Result<Option<String>, text::Diagnostic>) -> Result<String, text::Diagnostic> }
functions! { engine::lang::words:
    expand_and_unquote(&str, fn(engine::lang::words::Reference) -> Result<Option<String>, text::Diagnostic>) -> Result<Vec<u8>, text::Diagnostic> }
functions! { engine::lang::words: quote(&[u8]) -> String }
functions! { engine::lang::words: shift_word(&str) -> (&str, &str) }
functions! { engine::lang::words: split_arguments(&str) -> Vec<String> }
functions! { engine::lang::words: split_words(&str) -> Vec<String> }
functions! { engine::lang::words: uncomment(&str) -> String }
functions! { engine::lang::words: unquote(&str) -> Vec<u8> }
functions! { engine::lang::words: words(&str) }
methods! { engine::testing::Rig: new(&engine::Registry, &str) -> engine::testing::Rig,
    error(&engine::Registry, &str) -> String,
    with_options(&engine::Registry, &str, engine::Options) -> engine::Result<engine::testing::Rig>,
    router(&mut engine::testing::Rig) -> &mut engine::Router,
    feed(&mut engine::testing::Rig, &str, Vec<&'static [u8]>),
    feed_with(&mut engine::testing::Rig, &str, Vec<&'static [u8]>, fn(&mut engine::Packet)),
    take(&mut engine::testing::Rig, &str) -> Vec<Vec<u8>>,
    take_with[u32](&mut engine::testing::Rig, &str, fn(&engine::Packet) -> u32) -> Vec<u32>,
    run_for(&mut engine::testing::Rig, Duration) -> bool, run(&mut engine::testing::Rig),
    read(&mut engine::testing::Rig, &str) -> String, write(&mut engine::testing::Rig, &str, &str),
    reload(&mut engine::testing::Rig, &str) -> engine::Result<()>,
    drops(&mut engine::testing::Rig, &str) -> u64, printed(&engine::testing::Rig) -> String,
    now(&engine::testing::Rig) -> engine::Time }
fields! { engine::value::Anno: offset, size }
items! { engine::value::Anno: AREA }
methods! { engine::value::Anno:
    offset_for(engine::value::Anno, usize) -> Result<usize, text::Diagnostic> }
fields! { engine::value::Bandwidth: 0 }
fields! { engine::value::Bytes: 0 }
trait_items! { engine::value::FromArg: TYPE, from_arg }
fields! { engine::value::IpProtocol: 0 }
fields! { engine::value::Ipv4Network: 0 }
fields! { engine::value::Ipv4Prefix: addr, mask }
methods! { engine::value::Ipv4Prefix: new(Ipv4Addr, u32) -> Option<engine::value::Ipv4Prefix>,
    host(Ipv4Addr) -> engine::value::Ipv4Prefix, network(engine::value::Ipv4Prefix) -> Ipv4Addr,
    contains(engine::value::Ipv4Prefix, Ipv4Addr) -> bool,
    prefix_len(engine::value::Ipv4Prefix) -> Option<u32> }
fields! { engine::value::Ipv6Prefix: addr, mask }
methods! { engine::value::Ipv6Prefix: new(Ipv6Addr, u32) -> Option<engine::value::Ipv6Prefix>,
    host(Ipv6Addr) -> engine::value::Ipv6Prefix, network(engine::value::Ipv6Prefix) -> Ipv6Addr,
    contains(engine::value::Ipv6Prefix, Ipv6Addr) -> bool,
    prefix_len(engine::value::Ipv6Prefix) -> Option<u32> }
methods! { engine::value::Names: take_consulted(&engine::value::Names) -> bool,
    define_address(&mut engine::value::Names, &str, &str) -> Result<(), text::Diagnostic>,
    define_port(&mut engine::value::Names, &str, &str) -> Result<(), text::Diagnostic> }
fields! { engine::value::Numbered<u32>: 0, 1 }
fields! { engine::value::Raw: 0 }
fields! { engine::value::Scope: names, prefix }
methods! { engine::value::Scope:
    parse[u32](&engine::value::Scope, &str) -> Result<u32, text::Diagnostic> }
fields! { engine::value::TcpPort: 0 }
fields! { engine::value::UdpPort: 0 }
functions! { engine::value: parse_integer(&str) -> Result<i128, text::Diagnostic> }
functions! { engine::value::show: bandwidth(engine::value::Bandwidth) -> String }
functions! { engine::value::show: ether(wire::EtherAddr) -> String }
functions! { engine::value::show: interval(Duration) -> String }
functions! { engine::value::show: timestamp(Duration) -> String }
fields! { engine::watch::Captured: time, length, data }
methods! { engine::watch::Captured: all_in(&[u8]) }
fields! { engine::watch::DropCount: element, reason, packets }
fields! { engine::watch::EdgeSurvey: name, from, to, packets, bytes }
fields! { engine::watch::ElementSurvey: name, class, held, load }
variants! { engine::watch::Ending: Dropped, Consumed, Sent }
fields! { engine::watch::Load: cycles, idle_cycles, handled, batches }
fields! { engine::watch::Progress: trails, open, cut }
fields! { engine::watch::Survey: time, cycles, generation, workers, entered, left, mbufs, elements,
    edges, drops }
methods! { engine::watch::Tap: take(&engine::watch::Tap) -> Vec<u8>,
    lost(&engine::watch::Tap) -> u64, is_cut(&engine::watch::Tap) -> bool }
methods! { engine::watch::Tracer:
    take(&mut engine::watch::Tracer, bool) -> engine::watch::Progress }
fields! { engine::watch::Trail: number, cause, time, head, length, digest, visits, omitted, ending }
fields! { engine::watch::Visit: element, class, input, output, length, remarks }
functions! { engine::watch: edge_name(&engine::Plan, usize) -> String }
functions! { engine::watch: find_edges(&engine::Plan, &str) -> engine::Result<Vec<usize>> }
