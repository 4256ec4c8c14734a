use detent_rules::generate::{self, Rng};
use detent_rules::{Match, file};
use text::Source;

#[test]
fn damaged_files_are_read_or_refused_without_a_panic() {
    let samples = [
        crate::access_lists::CONFIGURATION,
        crate::access_lists::dialects::XR,
        &format!(
            "{} permit object-group ALL object-group INNER any",
            crate::access_lists::firewalls::OBJECTS
        ),
        crate::access_lists::firewalls::SHOWN,
        crate::routes::CEF,
        crate::routes::LINUX,
        crate::iptables::SERVER,
        "table=1,name=\"a\",tcp,vlan=1-4,tcp_flags=+syn,dl_src=1:2:3:4:5:6,actions=goto_table(2)",
        "vlan_vid=0x1000/0x1000,vlan_tci=0x1000-0x1fff,nw_src=1.2.3.4/8,actions=forward:h",
        "meter=1,kbps,bands=type=drop,rate=9\nactions=meter:1,set_field:::1/8->ipv6_dst,log,via:s,2",
        "actions=load:1->NXM_OF_VLAN_TCI[12..13],mod_tp_dst:1,push_vlan:0x8100,write_metadata:1/3",
        "@10.0.0.0/8 0.0.0.0/0 0 : 65535 80 : 88 0x06/0xFF 0x1000/0x1000",
        "10.0.0.1 10.0.0.2 1 2 6",
    ];
    let mut rng = Rng::with_seed(1);
    let (mut read, mut refused) = (0, 0);
    for _ in 0..20_000 {
        let mut text = Vec::from_iter(rng.choice(samples).unwrap().chars());
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..text.len());
            let noise = rng.choice(Vec::from_iter(" \n,=:/-+()\"#!09fxİé".chars()));
            text.splice(at..text.len().min(at + rng.usize(..6)), noise);
        }
        let source = Source::new("damaged", String::from_iter(text));
        let _ = file::read_trace(&source);
        match file::read(&source) {
            Ok(file) => {
                let _ = file.into_policy();
                read += 1;
            }
            Err(error) => refused += usize::from(error.span().expect("a location").line() > 0),
        }
    }
    assert!(read > 1000 && refused > 1000);
}

#[test]
fn encoded_boxes_come_back_and_damage_is_caught() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..3000 {
        let (pattern, mut bytes) = (generate::dense_match(&mut rng), Vec::new());
        pattern.encode(&mut bytes);
        assert_eq!(Match::decode(&bytes), Ok(pattern));
        assert!(Match::decode(&bytes[..rng.usize(..bytes.len())]).is_err());
        assert!(Match::decode(&[&bytes[..], &[0]].concat()).is_err());
        let at = rng.usize(..bytes.len());
        bytes[at] = rng.u8(..);
        assert!(Match::decode(&bytes).iter().all(|other| other.matches(&other.least_key())));
    }
}

#[test]
fn a_terminal_s_colours_change_nothing_and_its_other_codes_are_refused() {
    let flows = |text: &str| {
        crate::read(text)
            .and_then(|it| it.into_policy())
            .map(|it| detent_rules::file::write_flows(&it))
    };
    for text in [
        "default via <192.0.2.1> dev <eth0>\n<10.0.0.0/8> dev <eth1>",
        "<priority=>5,<tcp>,<tp_dst=>22 <actions=><drop>",
        "ip access-list extended A\n <deny> tcp any any eq 23",
    ] {
        let coloured = text.replace('<', "\x1b[1;35m").replace('>', "\x1b[m");
        assert_eq!(flows(&coloured).unwrap(), flows(&text.replace(['<', '>'], "")).unwrap());
        assert!(flows(&coloured.replace("\x1b[m", "\x1b[2D")).is_err());
    }
}
