use std::fmt::Debug;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use detent_engine::value::*;
use text::Diagnostic;
use wire::EtherAddr;

fn parse<T: FromArg>(text: &str) -> Result<T, Diagnostic> {
    Scope { names: &Names::default(), prefix: "" }.parse(text)
}

/// Each of the `|`-separated spellings gives `expected`.
#[track_caller]
fn all<T: FromArg + PartialEq + Debug>(spellings: &str, expected: T) {
    for text in spellings.split('|') {
        assert_eq!(parse::<T>(text).unwrap(), expected, "{text}");
    }
}

#[track_caller]
fn none<T: FromArg + Debug>(spellings: &str) {
    for text in spellings.split('|') {
        assert!(!parse::<T>(text).expect_err(text).fixes().is_empty(), "{text}");
    }
}

#[test]
fn numbers_and_booleans() {
    all("31|+31|0x1F|0X1f|037|0b11111|3_1", 31_u8);
    all("-128|-0x80", i8::MIN);
    all("18446744073709551615", u64::MAX);
    none::<u8>(
        "|256|-1|08|0x|1.0|1e2|1k|_1|1__1|--1|0x-1|\"5\"|9999999999999999999999999999999999999999",
    );
    all("0.25|.25|+25e-2", 0.25);
    none::<f64>("|nan|inf|1e999|0,5");
    all("true|yes|1|t|y", true);
    all("false|no|0|f|n", false);
    none::<bool>("|2|on");
}

#[test]
fn times_are_exact() {
    all(
        "90|90s|90 sec|1.5min|1.5m|0.025h|9e4ms|90000000us|90_000_000_000ns",
        Duration::from_secs(90),
    );
    all("1d|1day|24hr", Duration::from_secs(86_400));
    all("1700000000.123456789", Duration::new(1_700_000_000, 123_456_789));
    all("0|0e99|1e-99|0.4ns", Duration::ZERO);
    all("0.99999999999999999999999999999999999999999999", Duration::from_secs(1));
    none::<Duration>("|.|-1|s|1 fortnight|1.2.3|1e|1e99|5000000000");
}

#[test]
fn bandwidths_are_bytes_a_second() {
    all("125000|1Mbps|1 Mb/s|1000kbps|1000Kbaud|125kBps|0.125MB/s|0.001Gbps", Bandwidth(125_000));
    all("400Gbps", Bandwidth(50_000_000_000));
    none::<Bandwidth>("|1M|1mbps|1kb|-1|1e30Gbps");
}

#[test]
fn handlers_print_as_click_does() {
    for shown in ["0ms", "1ns", "1500ns", "1500us", "500ms", "90.000000s", "1.234567800s"] {
        assert_eq!(show::interval(parse(shown).unwrap()), shown);
    }
    for shown in ["0kbps", "0.008kbps", "999kbps", "9.876536Mbps", "4Gbps", "537.5MBps", "1250MBps"]
    {
        assert_eq!(show::bandwidth(parse(shown).unwrap()), shown);
    }
    assert_eq!(show::timestamp(Duration::from_millis(2_050)), "2.050000");
    assert_eq!(show::ether(EtherAddr([0, 0x1b, 2, 3, 4, 0xff])), "00-1B-02-03-04-FF");
}

#[test]
fn addresses_and_prefixes() {
    all("10.1.0.8|010.001.0.08", Ipv4Addr::new(10, 1, 0, 8));
    none::<Ipv4Addr>("|1.2.3|1.2.3.4.5|1.2.3.256|1..3.4|+1.2.3.4|1.2.3.4/32");
    for (text, shown) in [
        ("10/8", "10.0.0.0/8"),
        ("10.1/255.255.0.0", "10.1.0.0/16"),
        ("10.1.2.3/8", "10.1.2.3/8"),
        ("1.2.3.4/255.0.255.0", "1.2.3.4/255.0.255.0"),
        ("1.2.3.4", "1.2.3.4/32"),
        ("0/0", "0.0.0.0/0"),
    ] {
        assert_eq!(parse::<Ipv4Prefix>(text).unwrap().to_string(), shown);
    }
    none::<Ipv4Prefix>("10.1/24|1.2.3.4/33|1.2.3.4/|1.2.3.4/255.255|1.2.3.4/0x8|/8|1/2/3");
    none::<Ipv4Network>("1.2.3.4");
    all("::1.2.3.4|0:0:0:0:0:0:102:304", Ipv6Addr::from_bits(0x0102_0304));
    all(
        "2001:db8::/32|2001:DB8::/ffff:ffff::",
        Ipv6Prefix::new(Ipv6Addr::from_bits(0x2001_0db8 << 96), 32).unwrap(),
    );
    none::<Ipv6Prefix>("::/129|:::|1.2.3.4/8");
    all("0:a0:c9:1:2:3|00-A0-C9-01-02-03", EtherAddr([0, 0xa0, 0xc9, 1, 2, 3]));
    none::<EtherAddr>("1:2:3:4:5|1:2:3:4:5:100");
}

#[test]
fn protocols_ports_and_annotations() {
    all("17|0x11|udp", IpProtocol(17));
    all("80|www|http", TcpPort(80));
    all("domain|dns", UdpPort(53));
    none::<TcpPort>("|65536|no-such-service");
    all("PAINT", Anno { offset: 16, size: Some(1) });
    none::<Anno>("48|-1|PIANT");
    let offset = |text, size| parse::<Anno>(text).unwrap().offset_for(size).ok();
    assert_eq!([offset("44", 4), offset("45", 4), offset("PAINT", 4)], [Some(44), None, None]);
}

#[test]
fn strings_lose_their_quotes() {
    all(r#""a b"|a b|a' 'b"#, "a b".to_owned());
    all(r"\<00ff>", Bytes(vec![0, 0xff]));
    all("'a'", Raw("'a'".into()));
    none::<String>(r"\<ff>");
}
