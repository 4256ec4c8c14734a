//! Elements that configure and drive the router.

mod address_info;
mod alignment_info;
mod annotation_info;
mod balanced_thread_sched;
mod clicky_info;
mod clocks;
mod handler_aggregate;
mod message;
mod progress_bar;
mod quit_watcher;
mod random_seed;
mod spinlock;

pub mod control_socket;
mod port_info;
mod schedule_info;
mod script;
mod static_thread_sched;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry
        .add::<address_info::AddressInfo>()
        .add::<alignment_info::AlignmentInfo>()
        .add::<annotation_info::AnnotationInfo>()
        .add::<balanced_thread_sched::BalancedThreadSched>()
        .add::<clicky_info::ClickyInfo>()
        .add::<clocks::JiffieClock>()
        .add::<clocks::TscClock>()
        .add::<control_socket::ChatterSocket>()
        .add::<control_socket::ControlSocket>()
        .add::<handler_aggregate::HandlerAggregate>()
        .add::<message::Error>()
        .add::<message::Message>()
        .add::<port_info::PortInfo>()
        .add::<progress_bar::ProgressBar>()
        .add::<quit_watcher::QuitWatcher>()
        .add::<random_seed::RandomSeed>()
        .add::<schedule_info::ScheduleInfo>()
        .add::<script::DriverManager>()
        .add::<script::Script>()
        .add::<spinlock::PathSpinlock>()
        .add::<spinlock::SpinlockInfo>()
        .add::<static_thread_sched::StaticThreadSched>();
}
