//! Elements that configure and drive the router.

mod address_info;
mod alignment_info;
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
        .add::<control_socket::ControlSocket>()
        .add::<port_info::PortInfo>()
        .add::<schedule_info::ScheduleInfo>()
        .add::<script::DriverManager>()
        .add::<script::Script>()
        .add::<static_thread_sched::StaticThreadSched>();
}
