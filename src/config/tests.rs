use std::time::Duration;

use super::*;
use crate::model::Group;

const BGP: &str = "[bgp]\nasn = 65000\nrouter_id = \"192.0.2.100\"\n";

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text, Path::new("tedd.toml")).map_err(|error| error.0)
}

#[test]
fn every_error_names_its_key_and_line() {
    let peer = |lines: &str| format!("{BGP}[[bgp.peer]]\naddress = \"192.0.2.1\"\n{lines}");
    let cases = [
        (
            peer(""),
            "bgp.peer[0].asn is missing (tedd.toml line 4); a peer needs the AS number it will announce",
        ),
        (
            peer("asn = 1\npasive = true"),
            "bgp.peer[0].pasive is an unknown key (tedd.toml line 7); expected one of address, asn",
        ),
        (peer("asn = 0"), "bgp.peer[0].asn is wrong (tedd.toml line 6)"),
        (
            peer("asn = 1\nhold_time = \"2s\""),
            "bgp.peer[0].hold_time is wrong (tedd.toml line 7); BGP allows",
        ),
        (
            peer("asn = 1\npassword_file = \"absent\""),
            "bgp.peer[0].password_file cannot be read (tedd.toml line 7); absent",
        ),
        (
            peer("asn = 1\n[[bgp.peer]]\nasn = 1\naddress = \"192.0.2.1\""),
            "bgp.peer[1].address repeats that of bgp.peer[0] (tedd.toml line 9)",
        ),
        (
            format!("{BGP}[[bgp.peer]]\nasn = 1\naddress = \"10.0.0.0/8\""),
            "bgp.peer[0].address is a prefix, which tedd cannot dial (tedd.toml line 6)",
        ),
        (
            format!(
                "{BGP}listen = \"0.0.0.0:179\"\n[[bgp.peer]]\nasn = 1\naddress = \"::1\"\npassive = true"
            ),
            "bgp.peer[0].passive is true, but",
        ),
        (
            "\n[damping]\nhold = 120".into(),
            "damping.hold is wrong (tedd.toml line 3); expected a time with its unit",
        ),
        (
            "[damping.loss]\nabsolute = \"5ms\"".into(),
            "damping.loss.absolute is wrong for loss (tedd.toml line 2)",
        ),
        (
            "[damping.delay]\nrelative = nan".into(),
            "damping.delay.relative is wrong for delay (tedd.toml line 2)",
        ),
        (
            "[http]\nlisten = \"0.0.0.0:9761\"".into(),
            "http.listen is 0.0.0.0:9761, which is not loopback",
        ),
        (
            "[grpc]\nlisten = \"50061\"".into(),
            "grpc.listen is wrong (tedd.toml line 2); expected an IP address and a port",
        ),
        ("\n\n[bgp".into(), "the file is not valid TOML (tedd.toml line 3)"),
        ("[htpp]".into(), "htpp is an unknown key (tedd.toml line 1)"),
    ];
    for (text, expected) in cases {
        let error = parse(&text).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn a_groups_figures_override_the_common_ones() {
    let text = "[damping]\nhold = \"10s\"\nrelative = 30\n[damping.delay]\nabsolute = \"1.5ms\"\nupper_bound = 20000\n\
                [damping.bandwidth]\nhold = \"1m\"\nrelative = \"0%\"\nupper_bound = \"none\"\n[damping.loss]\nenabled = false";
    let policy = |group| parse(text).unwrap().ted.damping.0[group as usize];
    let (delay, bandwidth) = (policy(Group::Delay), policy(Group::Bandwidth));
    assert_eq!(
        (delay.hold, delay.relative, delay.absolute, delay.upper_bound),
        (Duration::from_secs(10), 30.0, 1500.0, Some(20000.0))
    );
    assert_eq!(
        (bandwidth.hold, bandwidth.relative, bandwidth.absolute, bandwidth.upper_bound),
        (Duration::from_secs(60), 0.0, 5.0, None)
    );
    assert!(delay.enabled && !policy(Group::Loss).enabled);
}

#[test]
fn tedd_listens_for_bgp_only_if_a_peer_needs_it() {
    let listen = |lines| {
        parse(&format!("{BGP}[[bgp.peer]]\naddress = \"192.0.2.1\"\nasn = 1\n{lines}"))
            .unwrap()
            .bgp
            .listen
    };
    assert_eq!(listen(""), []);
    assert_eq!(listen("passive = true"), ["0.0.0.0:179".parse().unwrap()]);
}

#[test]
fn files_saved_on_windows_are_read_and_a_key_stays_secret() {
    let folder = tempfile::tempdir().unwrap();
    let text = format!(
        "\u{feff}{BGP}[[bgp.peer]]\naddress = \"192.0.2.1\"\nasn = 1\npassword_file = \"key\"\n"
    )
    .replace('\n', "\r\n");
    std::fs::write(folder.path().join("key"), "hunter2\r\n").unwrap();
    for bytes in
        [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        std::fs::write(folder.path().join("tedd.toml"), bytes).unwrap();
        let config = Config::load(Some(&folder.path().join("tedd.toml"))).unwrap();
        assert_eq!(config.bgp.peers[0].password, collect::bgp::Password::new(b"hunter2"));
        assert!(format!("{config:?}").contains("Password(..)"));
    }
}
