//! Meters: their bands, their counts, and their refusals.

use rules::Field;
use wire::openflow::multipart::Reply;
use wire::openflow::*;

use super::controller::*;

const BURSTS_OF_PACKETS: u16 = MeterMod::PACKETS | MeterMod::BURST;

pub fn meter_stats(controller: &mut Controller, meter: u32) -> Vec<MeterStats> {
    let reply = controller.request(MeterRequest::Stats(meter).into()).remove(0);
    let Reply::Other(kind, body) = reply else { panic!("{reply:?}") };
    let Ok(MeterReply::Stats(meters)) = MeterReply::decode(kind, &body) else { panic!() };
    meters
}

fn metered(priority: u16, meter: u32) -> FlowMod {
    let instructions = [Instruction::Meter(meter), Instruction::ApplyActions(vec![TO_CONTROLLER])];
    FlowMod::add(0, priority, ipv4(), instructions.into())
}

#[test]
fn a_meter_drops_or_remarks_what_exceeds_it_and_counts_that() {
    let (_switch, mut controller) = switch();
    let bands = vec![Band::RemarkDscp(1, 2, 1), Band::Drop(2, 50)];
    controller.attempt(MeterMod::add(1, BURSTS_OF_PACKETS, bands).into()).unwrap();
    controller.change(metered(1, 1));
    let with_dscp = |dscp| rules::generate::frame(&udp_key(1).with(Field::Dscp, dscp), 60);
    let (af21, af22) = (with_dscp(18), with_dscp(20));
    let start = std::time::Instant::now();
    (1..200).for_each(|_| controller.send(packet_out(&af21, &[Action::output(PortNumber::TABLE)])));
    let passed = controller.inject(&af21);
    let seconds = start.elapsed().as_secs() + 1;

    let count = |frame| passed.iter().filter(|packet| packet.data == frame).count() as u64;
    let (kept, remarked) = (count(&af21[..]), count(&af22[..]));
    assert!((2..=2 + seconds).contains(&kept), "{kept}");
    assert!((50..=50 + 2 * seconds).contains(&(kept + remarked)), "{remarked}");
    let stats = meter_stats(&mut controller, 1).remove(0);
    let bands = [remarked, 200 - kept - remarked].map(|packets| [packets, packets * 60]);
    assert_eq!(
        (stats.flows, stats.packets, stats.bytes, stats.bands),
        (1, 200, 12_000, bands.into())
    );
    let flow = controller.flows().remove(0);
    assert_eq!((flow.packets, flow.instructions), (200, metered(1, 1).instructions));
}

#[test]
fn a_meter_of_kilobits_counts_whole_frames() {
    let (_switch, mut controller) = switch();
    let flags = MeterMod::KILOBITS | MeterMod::BURST;
    controller.attempt(MeterMod::add(1, flags, vec![Band::Drop(1, 400)]).into()).unwrap();
    controller.change(metered(1, 1));
    // Ten kilobits, which take ten seconds to earn.
    let frame = rules::generate::frame(&udp_key(1), 1250);
    let start = std::time::Instant::now();
    (1..100)
        .for_each(|_| controller.send(packet_out(&frame, &[Action::output(PortNumber::TABLE)])));
    let passed = controller.inject(&frame).len() as u64;
    assert!((40..=40 + start.elapsed().as_secs() / 10).contains(&passed), "{passed}");
}

#[test]
fn deleting_a_meter_deletes_its_flows() {
    let (_switch, mut controller) = switch();
    for id in 1..=3 {
        controller.attempt(MeterMod::add(id, 0, vec![]).into()).unwrap();
        controller.change(metered(id as u16, id));
    }
    controller.change(flow(0, 0, ipv4(), &[]));
    for (meter, expected) in [(2, &[3, 1, 0][..]), (2, &[3, 1, 0]), (ALL_METERS, &[0])] {
        controller.attempt(MeterMod::delete(meter).into()).unwrap();
        assert_eq!(Vec::from_iter(controller.flows().iter().map(|flow| flow.priority)), expected);
        assert_eq!(meter_stats(&mut controller, ALL_METERS).len(), expected.len() - 1);
    }
}

#[test]
fn a_bad_meter_gets_the_specified_error_and_changes_nothing() {
    use ErrorCode as E;
    let (_switch, mut controller) = switch();
    let good = |meter| MeterMod::add(meter, MeterMod::KILOBITS, vec![Band::Drop(1000, 0)]);
    controller.attempt(good(1).into()).unwrap();
    let before = controller.request(MeterRequest::Configs(ALL_METERS).into());
    let with = |bands| MeterMod { command: MeterMod::MODIFY, bands, ..good(1) };
    let cases = [
        (good(1), E::METER_EXISTS),
        (good(0), E::INVALID_METER),
        (good(ALL_METERS), E::INVALID_METER),
        (MeterMod { command: MeterMod::MODIFY, ..good(2) }, E::UNKNOWN_METER),
        (MeterMod { command: 3, ..good(2) }, E::BAD_METER_COMMAND),
        (MeterMod { flags: MeterMod::KILOBITS | MeterMod::PACKETS, ..good(2) }, E::BAD_METER_FLAGS),
        (with(vec![Band::Drop(0, 0)]), E::BAD_RATE),
        (with(vec![Band::Other(9, vec![0; 12])]), E::BAD_BAND),
        (with(vec![Band::RemarkDscp(1, 1, 0)]), E::BAD_BAND_VALUE),
        (with(vec![Band::Drop(1, 1); 9]), E::OUT_OF_BANDS),
    ];
    for (change, code) in cases {
        assert_eq!(controller.attempt(change.clone().into()), Err(code), "{change:?}");
    }
    assert_eq!(controller.attempt(Message::FlowMod(metered(1, 0))), Err(E::INVALID_METER));
    assert_eq!(controller.request(MeterRequest::Configs(ALL_METERS).into()), before);
}
