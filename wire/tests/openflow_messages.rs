//! The OpenFlow codec against the sizes in the specification, and against damage.

use detent_wire::openflow::multipart::*;
use detent_wire::openflow::*;

fn encoded(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(Xid(7), &mut bytes).unwrap();
    bytes
}

fn flow(instructions: Vec<Instruction>) -> Message {
    Message::FlowMod(FlowMod::add(0, 1, Match::default(), instructions))
}

/// Each with the size that the specification's structures add up to.
fn samples() -> Vec<(Message, usize)> {
    let apply = |action| flow(vec![Instruction::ApplyActions(vec![action])]);
    let reply = |body| Message::MultipartReply(Part { body, more: true });
    let mut fields = Match::default().with(OxmField::InPort, 3u8);
    fields.push(OxmField::Ipv4Dst, 10 << 24, Some(0xff << 24));
    fields.push_experimenter(0xabcd, 5, &[1, 2, 3]).unwrap();
    let property = Property { kind: Property::NEXT_TABLES, items: vec![1, 2, 3] };
    let table = TableFeatures { properties: vec![property], ..Default::default() };
    let (buffer, in_port, actions) = (BufferId::NONE, PortNumber(1), vec![Action::PopVlan]);
    vec![
        (Message::Hello(Hello::OURS), 16),
        (Message::Error(ErrorCode::OVERLAP, vec![1; 3]), 12 + 3),
        (Message::Experimenter(Experimenter { bytes: vec![9; 5], ..Default::default() }), 16 + 5),
        (Message::FeaturesReply(Features::default()), 32),
        (Message::SetConfig(SwitchConfig::default()), 12),
        (Message::PacketIn(PacketIn { data: vec![2; 60], ..Default::default() }), 32 + 2 + 60),
        (Message::FlowRemoved(FlowRemoved::default()), 56),
        (Message::PortStatus(Port::ADDED, Port { name: "eth0".into(), ..Port::default() }), 80),
        (
            Message::PacketOut(PacketOut { buffer, in_port, actions, data: vec![3; 14] }),
            24 + 8 + 14,
        ),
        (Message::PortMod(PortMod::default()), 40),
        (Message::TableMod(1, 0), 16),
        (Message::RoleRequest(Role::MASTER, 5), 24),
        (Message::SetAsync(AsyncMasks::default()), 32),
        (Message::FlowMod(FlowMod::add(0, 1, fields, Vec::new())), 48 + 40),
        (flow(vec![Instruction::GotoTable(1), Instruction::ClearActions]), 56 + 16),
        (flow(vec![Instruction::WriteMetadata(1, 3)]), 56 + 24),
        (flow(vec![Instruction::Experimenter(1, vec![4; 8])]), 56 + 16),
        (apply(Action::output(PortNumber::FLOOD)), 64 + 16),
        (apply(Action::SetField(Oxm::new(OxmField::Ipv6Src, 1u8))), 64 + 24),
        (apply(Action::Experimenter(1, vec![5; 16])), 64 + 24),
        (Message::MultipartRequest(Part::last(Request::Flows(FlowFilter::all()))), 16 + 40),
        (reply(Reply::Description(Description::default())), 16 + 1056),
        (reply(Reply::Flows(vec![Prefixed(FlowStats::default()); 2])), 16 + 2 * 56),
        (reply(Reply::Aggregate(Aggregate::default())), 16 + 24),
        (reply(Reply::Tables(vec![TableStats::default()])), 16 + 24),
        (reply(Reply::PortStats(vec![PortStats::default()])), 16 + 112),
        (reply(Reply::TableFeatures(vec![Prefixed(table)])), 16 + 64 + 8),
    ]
}

#[test]
fn messages_have_their_specified_sizes_and_read_back() {
    for (message, size) in samples() {
        let bytes = encoded(&message);
        assert_eq!(bytes.len(), size, "{message:?}");
        assert_eq!(Message::decode(&bytes), Ok((Xid(7), message)));
    }
}

#[test]
fn a_damaged_message_is_refused_or_means_something_that_can_be_written() {
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for (message, size) in samples() {
        for _ in 0..1000 {
            let mut bytes = encoded(&message);
            let length = if rng.bool() { size } else { rng.usize(HEADER..size + 16) };
            bytes.resize(length, 0);
            bytes[2..4].copy_from_slice(&(length as u16).to_be_bytes());
            for _ in 0..rng.usize(..4) {
                bytes[rng.usize(..length)] = rng.u8(..) >> rng.u8(..8);
            }
            match Message::decode(&bytes) {
                Ok((_, read)) => assert!(Message::decode(&encoded(&read)).is_ok(), "{read:?}"),
                Err(_) => refused += 1,
            }
        }
    }
    assert!(refused > 5000);
}

#[test]
fn groups_and_meters_have_their_specified_sizes_and_read_back() {
    let bucket = Bucket { weight: 3, ..Bucket::new(vec![Action::output(PortNumber(1))]) };
    let group = GroupMod::add(7, GroupType::SELECT, [bucket.clone(), bucket]);
    let Message::Other(GroupMod::KIND, body) = group.clone().into() else { panic!() };
    assert_eq!((HEADER + body.len(), GroupMod::decode(&body)), (16 + 2 * 32, Ok(group.clone())));
    assert_eq!(GroupMod::decode(&body[..body.len() - 8]), Err(ErrorCode::BAD_LENGTH));

    let bands = vec![Band::Drop(1, 2), Band::RemarkDscp(3, 4, 1)];
    let meter = MeterMod::add(7, MeterMod::PACKETS, bands.clone());
    let Message::Other(MeterMod::KIND, body) = meter.clone().into() else { panic!() };
    assert_eq!((HEADER + body.len(), MeterMod::decode(&body)), (16 + 2 * 16, Ok(meter)));

    let counts =
        GroupStats { group: 7, references: 2, buckets: vec![[1, 60]], ..Default::default() };
    let description = GroupDescription { kind: group.kind, group: 7, buckets: group.buckets };
    for (reply, size) in [
        (GroupReply::Stats(vec![Prefixed(counts); 2]), 2 * (40 + 16)),
        (GroupReply::Descriptions(vec![Prefixed(description)]), 8 + 2 * 32),
        (GroupReply::Features(GroupFeatures::default()), 40),
    ] {
        let Reply::Other(kind, body) = reply.clone().into() else { panic!() };
        assert_eq!((body.len(), GroupReply::decode(kind, &body)), (size, Ok(reply)));
    }
    let counts = MeterStats { meter: 7, flows: 2, bands: vec![[1, 60]], ..Default::default() };
    for (reply, size) in [
        (MeterReply::Stats(vec![counts; 2]), 2 * (40 + 16)),
        (MeterReply::Configs(vec![Prefixed(MeterConfig { flags: 1, meter: 7, bands })]), 8 + 32),
        (MeterReply::Features(MeterFeatures::default()), 16),
    ] {
        let Reply::Other(kind, body) = reply.clone().into() else { panic!() };
        assert_eq!((body.len(), MeterReply::decode(kind, &body)), (size, Ok(reply)));
    }
}

#[test]
fn a_message_that_is_too_long_leaves_nothing_behind() {
    let mut bytes = vec![1];
    let echo = |length| Message::EchoRequest(vec![0; length - HEADER]);
    assert_eq!(echo(MAX_MESSAGE + 1).encode(Xid(0), &mut bytes), Err(TooLong));
    assert_eq!(bytes, [1]);
    assert_eq!(encoded(&echo(MAX_MESSAGE)).len(), MAX_MESSAGE);
}
