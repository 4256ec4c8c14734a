//! A UDP checksum that comes to zero is sent as all ones (RFC 768).

use engine::testing::Rig;

/// The checksum field that these elements give to the one payload whose sum is zero from
/// 203.0.113.1:5000 to 198.51.100.7:53. It must pass a check, too.
fn checksum(elements: &str) -> [u8; 2] {
    let graph = format!("in :: Feed -> {elements} -> CheckUDPHeader -> out :: Collect");
    let mut rig = Rig::new(&detent_elements::registry(), &graph);
    rig.feed("in", [[0x85, 0xe0]]);
    rig.take("out")[0][26..28].try_into().unwrap()
}

#[test]
fn no_element_turns_a_checksum_into_none() {
    for elements in [
        "UDPIPEncap(203.0.113.1, 5000, 198.51.100.7, 53)",
        "UDPIPEncap(203.0.113.1, 5000, 198.51.100.7, 53, false) -> SetUDPChecksum",
        "UDPIPEncap(10.0.0.1, 5000, 198.51.100.7, 53) -> StoreIPAddress(203.0.113.1, src)",
        "UDPIPEncap(10.0.0.1, 9, 198.51.100.7, 53) -> IPRewriter(pattern 203.0.113.1 5000 - - 0 0)",
    ] {
        assert_eq!(checksum(elements), [0xff, 0xff], "{elements}");
    }
}

#[test]
fn a_datagram_with_no_checksum_is_given_none() {
    let encap = "UDPIPEncap(10.0.0.1, 9, 198.51.100.7, 53, false)";
    for edit in ["StoreIPAddress(203.0.113.1, src)", "IPRewriter(pattern 203.0.113.1 5000 - - 0 0)"]
    {
        assert_eq!(checksum(&format!("{encap} -> {edit}")), [0, 0], "{edit}");
    }
}
