//! IEEE 802.11 on an interface in monitor mode: the radio's headers, data frames, and the management
//! frames of an open access point.

mod access_point;
mod beacon_scanner;
mod data;
mod extra;
mod frame;
mod info;
mod print_wifi;
mod receive;
mod transmit;

use engine::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.add::<access_point::AssociationResponder>();
    registry.add::<access_point::BeaconSource>();
    registry.add::<access_point::OpenAuthResponder>();
    registry.add::<beacon_scanner::BeaconScanner>();
    registry.add::<data::WifiDecap>();
    registry.add::<data::WifiDupeFilter>();
    registry.add::<data::WifiEncap>();
    registry.add::<info::AvailableRates>();
    registry.add::<info::WirelessInfo>();
    registry.add::<print_wifi::PrintWifi>();
    registry.add::<receive::ExtraDecap>();
    registry.add::<receive::FilterPhyErr>();
    registry.add::<receive::FilterTx>();
    registry.add::<receive::Prism2Decap>();
    registry.add::<receive::RadiotapDecap>();
    registry.add::<transmit::ExtraEncap>();
    registry.add::<transmit::RadiotapEncap>();
    registry.add::<transmit::SetTxPower>();
    registry.add::<transmit::SetTxRate>();
}
