//! Frames, through every parser of headers and a running graph. Each must be accounted for.

#![no_main]

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::time::Duration;

use detent_fuzz::REGISTRY;
use engine::testing::Rig;
use rules::{Key, PortId, SwitchId};

thread_local! {
    // DPDK may be gone by the time that a thread's variables are dropped.
    static RIG: ManuallyDrop<RefCell<Rig>> =
        ManuallyDrop::new(Rig::new(&REGISTRY, include_str!("packet.click")).into());
}

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    if let Ok(key) = Key::parse(frame, SwitchId(1), PortId(1)) {
        assert!(rules::Match::exact(&key).matches(&key));
    }
    if let Ok((_, length)) = wire::tunnel::Header::parse(frame) {
        assert!(length <= frame.len());
    }
    if let Ok((control, _)) = wire::bfd::Control::in_frame(frame) {
        assert_eq!(wire::bfd::Control::parse(&control.to_bytes()).ok(), Some(control));
    }
    let _ = wire::tag_stack::parse(frame);
    let _ = wire::repeat::Repeat::read(frame);
    let _ =
        wire::traffic_class::inherit_mark(&mut frame.to_vec(), wire::traffic_class::of(frame) | 3);
    wire::link_report::read(frame).into_iter().flatten().for_each(drop);
    RIG.with(|rig| {
        let rig = &mut *rig.borrow_mut();
        rig.feed("in", [frame]);
        rig.run_for(Duration::from_millis(10));
        rig.printed();
        assert!(rig.router().accounts().is_balanced());
    });
});
