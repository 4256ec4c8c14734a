paths! { rules: Action, DecodeError, Fate, Field, FieldMatch, Key, Malformed, Match, Module,
    ModuleId, Policy, PortId, Priority, Rule, RuleId, SwitchId, Target, classifier, cover, decide,
    diff, disjoint, dynamic, file, generate, partition, policy, replacement, shadow, space }
paths! { rules::classifier: Classifier, Entry, Kernel, KernelError, MISS, Snapshot }
paths! { rules::cover: Covers, Shape }
paths! { rules::decide: Decider, Decisions }
paths! { rules::diff: Change, MAX_STEPS, Outcome, TooLarge, diff }
paths! { rules::disjoint: pieces }
paths! { rules::dynamic: Change, Definition, Effect, Hit, Live, LiveId, Lookup, MAX_RULES, Operand,
    Picture, Program, Realisation, Reconfigure, Refusal, Ruling, Side, Table, Wording }
paths! { rules::file: Format, MAX_RULES, Options, Positions, RuleFile, is_dynamic, parse_action,
    parse_match, parse_values, read, read_dynamic, read_trace, read_trace_with, read_with,
    write_classbench, write_flows }
paths! { rules::generate: Flavour, Rng, classbench, dense_key, dense_match, dense_policy, frame,
    key_in, point_in }
paths! { rules::partition: CapacityError, MAX_PARTS, Part, Partition, into_parts, split,
    to_capacity }
paths! { rules::policy: Action, Fate, Module, ModuleId, Policy, PortId, Priority, Rule, RuleId,
    SwitchId, Target }
paths! { rules::replacement: Kind, Lru, Periodic, Replacement, Schedule, Strategy, Timer, Usage,
    nanos }
paths! { rules::shadow: MAX_STEPS, Report, Shadowed, check }
paths! { rules::space: DecodeError, Field, FieldMatch, Key, Malformed, Match, VLAN_PRESENT,
    ether_type, frag, protocol }
paths! { rules::space::ether_type: ARP, IPV4, IPV6, NONE, RARP }
paths! { rules::space::frag: ANY, LATER }
paths! { rules::space::protocol: ICMP, ICMPV6, SCTP, TCP, UDP }
variants! { rules::Action: Drop, Next, Goto, Output, Forward }
variants! { rules::DecodeError: Truncated, BadField, BadValue, Trailing }
variants! { rules::Fate: Dropped, NoMatch, Passed, Output, Forward }
variants! { rules::Field: InSwitch, InPort, DlSrc, DlDst, DlType, Vlan, NwSrc, NwDst, Ipv6Src,
    Ipv6Dst, NwProto, Dscp, Frag, TpSrc, TpDst, TcpFlags, IcmpType, IcmpCode }
items! { rules::Field: COUNT, ALL, index, bits, max, name }
fields! { rules::FieldMatch: low, high, value, mask }
items! { rules::FieldMatch: new, any, exact, range, masked, prefix, contains, intersect, intersects,
    minus, is_subset, is_any, as_exact, is_range, is_ternary, prefix_len, first_from, last_until,
    ternary_count, ternaries }
fields! { rules::Key: words }
items! { rules::Key: WORDS, SHORT_WORDS, position, get, set, with, parse, parse_into }
variants! { rules::Malformed: Ethernet, Arp, IpHeader, IpLength, Extension, Transport }
items! { rules::Match: encode, decode, OPEN, any, exact, from_sides, sides, is_any, constrains, get,
    set, with, fields, iter, matches, intersect, intersects, contains, minus, ternary_entries,
    least_key }
fields! { rules::Module: id, name, rules }
items! { rules::Module: scan, ranking }
methods! { rules::Module: new(_, String, _) }
fields! { rules::ModuleId: 0 }
fields! { rules::Policy: modules }
items! { rules::Policy: new, module, rule, rule_count }
methods! { rules::Policy: scan(_, _, fn(rules::RuleId)) }
fields! { rules::PortId: 0 }
fields! { rules::Priority: 0 }
items! { rules::Priority: DEFAULT }
fields! { rules::Rule: pattern, priority, action, line, name }
items! { rules::Rule: new }
fields! { rules::RuleId: module, index }
fields! { rules::SwitchId: 0 }
variants! { rules::Target: Name, Address }
items! { rules::classifier::Classifier: new, insert, remove, snapshot, lookup, lookup_batch, len,
    is_empty, memory, kernel, set_kernel, of }
methods! { rules::classifier::Classifier: build(Vec<rules::classifier::Entry>) }
fields! { rules::classifier::Entry: pattern, rank, value }
items! { rules::classifier::Entry: rank }
variants! { rules::classifier::Kernel: Avx512, Avx2, Portable }
items! { rules::classifier::Kernel: ALL, available, is_available, detect, from_env }
variants! { rules::classifier::KernelError: Unknown, Unavailable }
items! { rules::classifier::Snapshot: lookup, lookup_batch, len, is_empty, kernel }
items! { rules::cover::Covers: cover }
methods! { rules::cover::Covers: new(Vec<&rules::Rule>, _, _) }
variants! { rules::cover::Shape: Ranges, Prefixes }
items! { rules::decide::Decider: new, kernel, decide }
items! { rules::decide::Decisions: iter }
fields! { rules::diff::Change: packets, before, after }
variants! { rules::diff::Outcome: Drop, Pass, Output, Forward }
variants! { rules::diff::TooLarge: Boxes, Steps }
fields! { rules::dynamic::Change: definition, values, actions }
fields! { rules::dynamic::Definition: text, name, side, priority, parent, is_template, lifetime,
    fixed, inherited, reconfigurable, allowed, actions, reconfigure, reports, max_rate,
    max_children }
items! { rules::dynamic::Definition: fields, exactly }
variants! { rules::dynamic::Effect: Plain, Switch }
fields! { rules::dynamic::Hit<u32>: payload, is_new }
fields! { rules::dynamic::Live: id, definition, side, rank, fixed, current, effects }
items! { rules::dynamic::Live: mask }
items! { rules::dynamic::Lookup<u32>: insert, remove, entries, picture }
methods! { rules::dynamic::Lookup<u32>: new(_, Vec<(rules::dynamic::Live, u32)>) }
variants! { rules::dynamic::Operand: Value, Inherited }
items! { rules::dynamic::Picture<u32>: is_empty }
methods! { rules::dynamic::Picture<u32>: search(_, _, fn(usize, rules::dynamic::Hit<u32>)) }
items! { rules::dynamic::Program: definitions, find }
variants! { rules::dynamic::Realisation: Priority, Pipeline, Parallel }
items! { rules::dynamic::Realisation: ALL, name }
variants! { rules::dynamic::Reconfigure: Update, Install, Delete }
variants! { rules::dynamic::Refusal: Unauthorised, Rate, Children }
variants! { rules::dynamic::Ruling: Forbid, Delete }
variants! { rules::dynamic::Side: Ingress, Egress }
items! { rules::dynamic::Table: program, load, trigger, expire, next_expiry, rule, rules,
    take_touched }
variants! { rules::dynamic::Wording: Plain, OutputInPort, ForwardInSwitch }
variants! { rules::file::Format: Flows, ClassBench, Ios, Routes }
items! { rules::file::Format: detect, name }
fields! { rules::file::Options: flags }
items! { rules::file::Positions: of }
items! { rules::file::RuleFile: format, source, warnings, list_names, into_policy, list, select,
    separate }
variants! { rules::generate::Flavour: Acl, Firewall, IpChain }
fields! { rules::partition::CapacityError: asked, least }
fields! { rules::partition::Part: region, rules, met }
items! { rules::partition::Part: new, rules_of, clipped, ternary_entries }
fields! { rules::partition::Partition: parts }
items! { rules::partition::Partition: part_of, total, largest }
variants! { rules::replacement::Kind: Fifo, Lru, Fdrc }
items! { rules::replacement::Kind: ALL, name }
items! { rules::replacement::Lru: new, len, is_empty, insert, remove, next_expiry }
methods! { rules::replacement::Lru: victim(_, fn(u32) -> u64), expired(_, _, _, fn(u32) -> u64) }
fields! { rules::replacement::Periodic: pattern, schedule }
items! { rules::replacement::Replacement: new, len, is_empty, remove, next_expiry }
methods! { rules::replacement::Replacement: insert(_, _, u32, _, _),
    victim(_, _, fn(u32) -> rules::replacement::Usage), expired(_, _, _, fn(u32) -> u64) }
items! { rules::replacement::Schedule: new, parts }
fields! { rules::replacement::Strategy: kind, t_max, periodic }
items! { rules::replacement::Strategy: TIMES, TIMES_HELP, MAX_PERIODIC, of, schedules }
items! { rules::replacement::Timer: new, hit, value }
fields! { rules::replacement::Usage: packets, last_hit }
fields! { rules::shadow::Report: shadowed, undecided }
fields! { rules::shadow::Shadowed: rule, by }
