use std::time::Duration;

use super::*;
use crate::model::DampingGroup;

const BGP: &str = "[bgp]\nasn = 65000\nrouter_id = \"192.0.2.100\"\n";

fn parse(text: &str) -> Result<Config> {
    Config::parse(text, Path::new("tedd.toml"))
}

#[track_caller]
fn assert_errors<T: AsRef<str>>(cases: impl IntoIterator<Item = (T, &'static str)>) {
    for (text, expected) in cases {
        let error = parse(text.as_ref()).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn every_error_names_its_key_and_line() {
    let peer = |lines: &str| format!("{BGP}[[bgp.peer]]\naddress = \"192.0.2.1\"\n{lines}");
    let pcep = |lines: &str| format!("[pcep]\nallow = [\"10.0.0.1\"]\n{lines}");
    let nats = |lines: &str| format!("[nats]\npublish = \"east\"\n{lines}");
    assert_errors([
        ("[nats]".to_owned(), "nats has neither publish nor follow"),
        ("nats.publish = \"a.b\"".to_owned(), "nats.publish is wrong (tedd.toml line 1)"),
        (nats("follow = [\"west\", \"east\"]"), "nats.follow[1] repeats nats.publish"),
        (nats("url = \"http://a\""), "nats.url is wrong (tedd.toml line 3)"),
        (nats("url = []"), "nats.url is wrong"),
        (nats("url = \"nats://u:secret@a\""), "nats.url has a secret"),
        (nats("replicas = 0"), "nats.replicas is wrong"),
        (nats("silence = \"3s\""), "nats.silence is wrong (tedd.toml line 3); expected 6s or more"),
        (nats("user = \"u\""), "nats.password_file is missing"),
        (nats("user = \"u\"\ntoken_file = \"t\""), "nats has several ways"),
        (
            nats("credentials_file = \"Cargo.toml\""),
            "nats.credentials_file holds no usable credentials",
        ),
        (nats("key_file = \"k\""), "nats.cert_file is missing"),
        ("state_dir = \"~/s\"".to_owned(), "state_dir begins with ~"),
        ("state_dir = \"Cargo.toml\"".to_owned(), "state_dir is a file"),
        ("[history]".to_owned(), "history has no state_dir"),
        ("[pcep]".to_owned(), "pcep.allow is missing"),
        (
            pcep("keepalive = \"64s\""),
            "pcep.keepalive is wrong (tedd.toml line 3); expected whole seconds from 0s to 63s",
        ),
        (pcep("deny = [\"latency\"]"), "pcep.deny[0]"),
        (pcep("margin = 101"), "pcep.margin is wrong (tedd.toml line 3); expected 0 to 100"),
        (pcep("listen = \"[::1]:4189\""), "pcep.allow[0] has another IP version"),
        (pcep("[[pcep.peer]]\naddress = \"::1\"\ntls = true"), "pcep.peer[0].tls conflicts"),
        (
            pcep("[[pcep.peer]]\naddress = \"::1\"\nfingerprint = \"ab\""),
            "pcep.peer[0].fingerprint is wrong (tedd.toml line 5)",
        ),
        (
            pcep("[[pcep.peer]]\naddress = \"::1\"\n[[pcep.peer]]\naddress = \"::1/128\""),
            "pcep.peer[1].address repeats pcep.peer[0].address",
        ),
        (
            pcep("[[pcep.peer]]\naddress = \"10.0.0.0/8\"\npassword_file = \"rustfmt.toml\""),
            "pcep.allow[0] has no password_file, but is within pcep.peer[0].address",
        ),
        (
            "paths.max_time = \"0s\"".to_owned(),
            "paths.max_time is wrong (tedd.toml line 1); expected 1ms to 50s",
        ),
        (
            "paths.max_memory = \"1kB\"".to_owned(),
            "paths.max_memory is wrong (tedd.toml line 1); expected 1MB or more",
        ),
        (
            "paths.max_searches = 257".to_owned(),
            "paths.max_searches is wrong (tedd.toml line 1); expected a whole number from 1 to 256",
        ),
        (
            "paths.expand.bound_type = 32".to_owned(),
            "paths.expand.bound_type is wrong (tedd.toml line 1); expected a type other than",
        ),
        (
            "paths.expand.bound_type = 66".to_owned(),
            "paths.expand gives both subobjects the same type",
        ),
        (
            "paths.expand.allowed_objectives = [5]".to_owned(),
            "paths.expand.allowed_objectives[0] is wrong (tedd.toml line 1); expected one of the supported",
        ),
        (
            "state_dir = \"s\"\nhistory.max_size = \"5\"".to_owned(),
            "history.max_size is wrong (tedd.toml line 2); expected a size",
        ),
        (
            "limits.watchers = 0".to_owned(),
            "limits.watchers is wrong (tedd.toml line 1); expected a whole number",
        ),
        (
            peer(""),
            "bgp.peer[0].asn is missing (tedd.toml line 4); a peer needs the AS number it will announce",
        ),
        (
            peer("asn = 1\npasive = true"),
            "bgp.peer[0].pasive is an unknown key (tedd.toml line 7); expected one of address, description, asn",
        ),
        (peer("asn = 0"), "bgp.peer[0].asn is wrong (tedd.toml line 6)"),
        (
            peer("asn = 1\nhold_time = \"2s\""),
            "bgp.peer[0].hold_time is wrong (tedd.toml line 7); expected 0s, or whole seconds from 3s",
        ),
        (
            peer("asn = 1\npassword_file = \"absent\""),
            "bgp.peer[0].password_file cannot be read (tedd.toml line 7); absent",
        ),
        (
            peer("asn = 1\n[[bgp.peer]]\nasn = 1\naddress = \"192.0.2.1\""),
            "bgp.peer[1].address repeats bgp.peer[0].address (tedd.toml line 9)",
        ),
        (
            format!("{BGP}[[bgp.peer]]\nasn = 1\naddress = \"10.0.0.0/8\""),
            "bgp.peer[0].address is a prefix, which tedd cannot connect to (tedd.toml line 6)",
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
    ]);
}

#[test]
fn a_groups_settings_override_the_common_ones() {
    let text = "[damping]\nhold = \"10s\"\nrelative = 30\n[damping.delay]\nabsolute = \"1.5ms\"\nupper_bound = 20000\n\
                [damping.bandwidth]\nhold = \"1m\"\nrelative = \"0%\"\nupper_bound = \"none\"\n[damping.loss]\nenabled = false";
    let policy = |group| parse(text).unwrap().ted.damping.0[group as usize];
    let delay = policy(DampingGroup::Delay);
    let bandwidth = policy(DampingGroup::Bandwidth);
    assert_eq!(
        (delay.hold, delay.relative, delay.absolute, delay.upper_bound),
        (Duration::from_secs(10), 30.0, 1500.0, Some(20000.0))
    );
    assert_eq!(
        (bandwidth.hold, bandwidth.relative, bandwidth.absolute, bandwidth.upper_bound),
        (Duration::from_secs(60), 0.0, 5.0, None)
    );
    assert!(delay.enabled && !policy(DampingGroup::Loss).enabled);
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
        assert_eq!(config.bgp.peers[0].password, crate::util::tcp::Password::new(b"hunter2"));
        assert!(format!("{config:?}").contains("Password(..)"));
    }
}

const ISIS: &str =
    "[[isis]]\ninterface = \"eth0\"\nsystem_id = \"0000.0000.0099\"\narea = \"49.0001\"\n";
const OSPF: &str = "[[ospf]]\ninterface = \"eth0\"\nrouter_id = \"10.0.99.2\"\n";

#[test]
fn circuits_that_could_make_tedd_transit_or_could_not_work_are_refused() {
    let twice = |table: &str| format!("{table}{}", table.replace("eth0", "eth1"));
    assert_errors([
        (
            twice(ISIS),
            "isis[1].system_id repeats isis[0].system_id (tedd.toml line 7); each circuit needs its own",
        ),
        (twice(OSPF), "ospf[1].router_id repeats ospf[0].router_id (tedd.toml line 6)"),
        (format!("{OSPF}{}", OSPF.replace("99.2", "99.3")), "ospf[1].interface repeats"),
        (ISIS.replace("0099", "99"), "isis[0].system_id is wrong (tedd.toml line 3)"),
        (format!("{ISIS}level = 3"), "isis[0].level is wrong (tedd.toml line 5); expected 1, 2"),
        (format!("{ISIS}network = \"lan\""), "isis[0].network is wrong (tedd.toml line 5)"),
        (
            format!("{ISIS}key = {{ algorithm = \"sha\" }}"),
            "isis[0].key.algorithm is wrong (tedd.toml line 5); expected one of clear, md5",
        ),
        (format!("{OSPF}dead_interval = \"10s\""), "ospf[0].dead_interval is not longer"),
        (format!("{OSPF}hello_interval = \"500ms\""), "ospf[0].hello_interval is wrong"),
        ("[bmp]\n".into(), "bmp.allow is missing or empty (tedd.toml line 1)"),
        ("[bmp]\nallow = [\"rr1\"]".into(), "bmp.allow[0] is wrong (tedd.toml line 2)"),
    ]);
}

#[test]
fn a_circuit_is_in_the_as_that_the_peers_share_unless_it_has_its_own() {
    let peer = format!("{BGP}[[bgp.peer]]\naddress = \"192.0.2.1\"\nasn = 65001\n");
    let domains = |text: String| {
        parse(&text)
            .unwrap()
            .igp
            .iter()
            .map(|one| (one.domain.asn, one.domain.instance))
            .collect::<Vec<_>>()
    };
    assert_eq!(domains(format!("{peer}{ISIS}{OSPF}asn = 7\ninstance = 8")), [(65001, 0), (7, 8)]);
    assert_eq!(domains(ISIS.into()), [(0, 0)]);
}

#[test]
fn each_isis_pdu_type_takes_its_own_key_or_else_the_common_one_and_no_secret_is_shown() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "a secret of more than sixteen bytes\r\n").unwrap();
    let key = |name: &str, algorithm: &str| {
        format!("{name} = {{ algorithm = {algorithm:?}, password_file = {:?} }}\n", file.path())
    };
    let config = parse(&format!(
        "{ISIS}level = \"1-2\"\n{}{}",
        key("key", "hmac-md5"),
        key("area_key", "clear")
    ))
    .unwrap();
    let collect::igp::ProtocolSettings::Isis(isis) = &config.igp[0].protocol else { panic!() };
    let keys = format!("{:?}", (&isis.hello_key, &isis.levels));
    assert_eq!(
        keys,
        "(Some(Key(md5, ..)), [(One, Some(Key(clear, ..))), (Two, Some(Key(md5, ..)))])"
    );
    assert!(
        parse(&format!("{OSPF}{}", key("key", "md5")))
            .unwrap_err()
            .to_string()
            .contains("this algorithm takes 1 to 16 bytes")
    );
}

#[test]
fn errors_in_netlink_overrides_and_tokens_name_their_key() {
    let meter = "[[netlink]]\ninterface = \"eth0\"\n";
    let set = "[[override]]\nlink = \"10.0.0.1\"\n";
    assert_errors([
        ("[[netlink]]".to_owned(), "netlink[0].interface is missing (tedd.toml line 1)"),
        (
            format!("{meter}interval = \"500ms\""),
            "netlink[0].interval is wrong (tedd.toml line 3); expected from 1s",
        ),
        (
            format!("{meter}speed = \"1000\""),
            "netlink[0].speed is wrong (tedd.toml line 3); it has no unit",
        ),
        (format!("{meter}to = \"r2\""), "netlink[0].to needs router too"),
        (
            format!("{meter}link = \"r2\""),
            r#"netlink[0].link is wrong (tedd.toml line 3); "r2" is neither a link id nor an IP address"#,
        ),
        (
            meter.replace('0', "*") + "link = \"10.0.0.1\"",
            "netlink[0].link names one link, but the interface is a pattern",
        ),
        (meter.repeat(2), "netlink[1].interface repeats netlink[0].interface (tedd.toml line 4)"),
        (
            format!("{set}delai = \"5ms\""),
            "override[0].delai is an unknown key (tedd.toml line 3); expected one of link,",
        ),
        (
            format!("{set}delay = 5"),
            "override[0].delay is wrong (tedd.toml line 3); it has no unit",
        ),
        (
            format!("{set}drain = true\nexpires = 2030-01-01T00:00:00"),
            "override[0].expires is wrong (tedd.toml line 4); expected a time with its zone",
        ),
        (
            format!("\n{set}"),
            "override[0] is wrong (tedd.toml line 2); there is nothing to override",
        ),
        (
            "[auth]\nwrite_token_file = \"absent\"".to_owned(),
            "auth.write_token_file cannot be read (tedd.toml line 2)",
        ),
        ("[agent]\nname = \"a b\"".to_owned(), "agent.name is wrong (tedd.toml line 2)"),
        (
            "[agent]\nname = “r1”".to_owned(),
            "the file is not valid TOML (tedd.toml line 2); it has curly quotes",
        ),
    ]);
}

#[test]
fn an_override_takes_values_in_each_form_and_one_that_has_expired_is_left_out() {
    let set = "[[override]]\nfrom = \"a\"\nto = \"b\"\n";
    let values = "delay_us = 2500\nloss = 0.5\nsrlgs = [7, 8]\nadmin_group = 0x3\nmax_bandwidth = \"10G\"\nloss_anomalous = true";
    let config =
        parse(&format!("{set}{values}\n{set}drain = true\nexpires = 2020-01-01T00:00:00Z"))
            .unwrap();
    let [(overlay, None)] = &config.overrides[..] else { panic!("{:?}", config.overrides) };
    assert_eq!(
        serde_json::to_string(&crate::api::convert::attributes(&overlay.values)).unwrap(),
        r#"{"admin_group":3,"srlgs":[7,8],"max_bandwidth_bps":10000000000.0,"delay_us":2500,"loss_percent":0.5,"loss_anomalous":true}"#
    );
    assert_eq!(config.warnings, ["override[1] has expired, and does nothing"]);
    for time in ["1970-01-02T01:30:00+01:30", "1970-01-01 22:00-02:00", "1970-01-02T00:00:00Z"] {
        assert_eq!(
            crate::formats::timestamp::parse_rfc3339(time),
            Ok(SystemTime::UNIX_EPOCH + Duration::from_secs(86_400)),
            "{time}"
        );
    }
}

#[test]
fn settings_in_a_code_page_or_in_utf_16_without_a_mark_are_read() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "[[override]]\r\nlink = \"10.0.0.1\"\r\ndrain = true\r\ncomment = \"Störung in Köln\"\r\n\x1a";
    let forms = [
        (encoding_rs::WINDOWS_1252.encode(text).0.into_owned(), 1),
        (text.encode_utf16().flat_map(u16::to_be_bytes).collect(), 0),
    ];
    for (bytes, warnings) in forms {
        std::fs::write(&file, bytes).unwrap();
        let config = Config::load(Some(file.path())).unwrap();
        assert_eq!(
            (config.overrides[0].0.comment.as_str(), config.warnings.len()),
            ("Störung in Köln", warnings)
        );
    }
}

#[test]
fn wrong_brackets_are_explained_for_every_table() {
    let lists = "bgp.peer pcep.peer isis ospf netlink override router";
    let tables = "history grpc http limits paths paths.expand pcep nats bgp bmp agent auth damping \
                  damping.delay damping.delay_variation damping.loss damping.bandwidth";
    let lists = lists.split(' ').map(|key| (format!("[{key}]"), format!("[[{key}]]")));
    let tables = tables.split(' ').map(|key| (format!("[[{key}]]"), format!("[{key}]")));
    for (wrong, right) in lists.chain(tables) {
        // To TOML, most pairs of headers are a duplicate key.
        for (first, second, line) in
            [(&wrong, "", 1), (&wrong, &wrong, 1), (&wrong, &right, 1), (&right, &wrong, 2)]
        {
            let error = parse(&format!("{first}\n{second}")).unwrap_err().to_string();
            assert!(error.contains(&format!("line {line}); write {right}, with")), "{error}");
        }
    }
    assert_errors([
        (
            "[[isis]]\n[[isis.key]]",
            "isis[0].key is a single table (tedd.toml line 2); write [isis.key],",
        ),
        ("bmp.allow = '::1'", "bmp.allow is wrong (tedd.toml line 1); expected a list"),
        ("[bmp]\n[bmp]", "the file is not valid TOML (tedd.toml line 2); duplicate key"),
    ]);
}

#[test]
fn a_value_without_quotes_is_shown_with_them() {
    for (text, key, value) in [
        ("[[bgp.peer]]\naddress = 192.0.2.1 # rr1", "bgp.peer[0].address", "192.0.2.1"),
        ("[[bgp.peer]]\naddress=2001:db8::1\nasn = 1", "bgp.peer[0].address", "2001:db8::1"),
        ("[bgp]\nlisten = [[::1]:179]", "bgp.listen[0]", "[::1]:179"),
        ("[bgp]\nasn = 1.10", "bgp.asn", "1.10"),
        ("[bmp]\nallow = [10.0.0.0/8, ::1]", "bmp.allow[0]", "10.0.0.0/8"),
        ("bmp.allow = ['::1',\n  10.0.0.1,\n]", "bmp.allow[1]", "10.0.0.1"),
        ("[grpc]\nlisten = 127.0.0.1:50061", "grpc.listen", "127.0.0.1:50061"),
        ("[grpc]\nlisten = [::]:50061\ncert_file = a.pem", "grpc.listen", "[::]:50061"),
        ("[damping]\nhold = 1m 30s", "damping.hold", "1m 30s"),
        ("[[netlink]]\nspeed = 2.5G", "netlink[0].speed", "2.5G"),
        ("[[isis]]\nnetwork = broadcast", "isis[0].network", "broadcast"),
        ("[[isis]]\narea = 49.0010", "isis[0].area", "49.0010"),
        ("[[isis]]\nkey = { algorithm = md5 }", "isis[0].key.algorithm", "md5"),
        ("\nstate_dir = /var/lib/tedd", "state_dir", "/var/lib/tedd"),
    ] {
        let expected = format!("{key} needs quotes (tedd.toml line 2); write \"{value}\"");
        assert_eq!(parse(text).unwrap_err().to_string(), expected);
    }
    assert_errors([
        ("damping.enabled = yes", "damping.enabled is wrong (tedd.toml line 1); expected true or"),
        ("bgp.asn = 65,000", "the file is not valid TOML"),
        ("bgp.password = hunter2", "bgp.password is an unknown key"),
        (
            "[[override]]\nfrom = 1.10",
            "override[0].from is wrong (tedd.toml line 2); expected text",
        ),
    ]);
    assert!(!parse("nats.url = nats://u:hunter2@a").unwrap_err().to_string().contains("hunter2"));
}

#[test]
fn an_as_number_may_have_a_dot() {
    let parse_with = |asn: &str| {
        let bgp = BGP.replace("65000", asn);
        parse(&format!("{bgp}[[bgp.peer]]\naddress = '::1'\nasn = {asn}\n{ISIS}asn = {asn}"))
    };
    for (text, asn) in
        [("'0.1'", 1), ("'1.10'", 65546), ("'65535.65535'", u32::MAX), ("65_000", 65000)]
    {
        let config = parse_with(text).unwrap();
        let peer = &config.bgp.peers[0];
        assert_eq!([peer.local_asn, peer.asn, config.igp[0].domain.asn], [asn; 3]);
    }
    for text in ["'0.0'", "'65536.0'", "'1.65536'", "4294967296", "-1", "1.1", "1e3", "true"] {
        assert_eq!(parse_with(text).unwrap_err().key, "bgp.asn", "{text}");
    }
}

#[test]
fn a_description_is_found_by_peer_and_is_not_a_setting_of_its_session() {
    let parse_with = |text: &str| {
        parse(&format!(
            "{BGP}[[bgp.peer]]\naddress = '::1'\nasn = 1\n\
             [[bgp.peer]]\naddress = '::2'\nasn = 1\ndescription = '{text}'\n\
             [[pcep.peer]]\naddress = '10.0.0.0/8'\ndescription = 'core'\n\
             [[pcep.peer]]\naddress = '10.0.0.1'\ndescription = '{text}'"
        ))
    };
    let config = parse_with("rr2").unwrap();
    let of_peer = |index| config.descriptions.of_source(ted::SourceId::BgpPeer(index));
    assert_eq!([0, 1, 2].map(of_peer), [None, Some("rr2"), None]);
    let of_pcc = |address: &str| config.descriptions.of_pcc(address.parse().unwrap());
    assert_eq!(
        ["10.0.0.1", "::ffff:10.0.0.2", "11.0.0.1"].map(of_pcc),
        [Some("rr2"), Some("core"), None]
    );

    let changed = parse_with(&"x".repeat(256)).unwrap();
    assert!(changed.bgp.peers == config.bgp.peers);
    assert!(changed.pcep.unwrap().peers == config.pcep.unwrap().peers);
    assert_eq!(parse_with(&"x".repeat(257)).unwrap_err().key, "bgp.peer[1].description");
}

#[test]
fn a_consumers_errors_name_their_key_and_line() {
    let entry =
        |kind: &str, address: &str| format!("[[bgp.{kind}]]\naddress = \"{address}\"\nasn = 1\n");
    let consumer = |lines: &str| format!("{BGP}{}{lines}", entry("consumer", "192.0.2.50"));
    let too_many: String =
        (0..=128).map(|last| entry("consumer", &format!("10.0.0.{last}"))).collect();
    let both =
        "bgp.consumer[0].address overlaps bgp.peer[0].address (tedd.toml line 5); one address";
    assert_errors([
        (
            consumer("te_metric = \"latency\""),
            "bgp.consumer[0].te_metric is wrong (tedd.toml line 7); expected one of advertised, delay, min-delay",
        ),
        (consumer("unreserved = true"), "bgp.consumer[0].unreserved is wrong"),
        (consumer("drained = \"max\""), "bgp.consumer[0].drained is wrong"),
        (consumer("batch = 10"), "bgp.consumer[0].batch is wrong"),
        (
            consumer("batch = \"61m\""),
            "bgp.consumer[0].batch is wrong (tedd.toml line 7); expected 0s to 1h",
        ),
        (
            consumer("protocols = [\"isis\", \"rip\"]"),
            "bgp.consumer[0].protocols[1] is wrong (tedd.toml line 7); expected isis,",
        ),
        (consumer("protocols = \"isis\""), "bgp.consumer[0].protocols is wrong"),
        (consumer("areas = [0, \"north\"]"), "bgp.consumer[0].areas[1] is wrong"),
        (consumer("topologies = [4096]"), "bgp.consumer[0].topologies[0] is wrong"),
        (consumer("kinds = [\"router\"]"), "bgp.consumer[0].kinds[0] is wrong"),
        (consumer("max_objects = 1"), "bgp.consumer[0].max_objects is an unknown key"),
        (
            consumer("send_hold_time = \"90s\""),
            "bgp.consumer[0].send_hold_time is wrong (tedd.toml line 7); expected more than the hold time of 90s",
        ),
        (consumer(&(entry("peer", "192.0.2.50") + "port = 1179")), both),
        (consumer(&(entry("peer", "192.0.2.0/24") + "passive = true")), both),
        (
            consumer(&entry("consumer", "192.0.2.50")),
            "bgp.consumer[1].address repeats bgp.consumer[0].address",
        ),
        (
            consumer(&(entry("peer", "192.0.2.1") + "batch = \"1s\"")),
            "bgp.peer[0].batch is in the wrong section",
        ),
        (entry("consumer", "192.0.2.50"), "bgp.asn is missing"),
        (format!("{BGP}{too_many}"), "bgp.consumer[128] is one too many"),
    ]);
}

#[test]
fn only_consumers_have_a_feed_and_a_passive_one_needs_the_listener() {
    let text = format!(
        "{BGP}[[bgp.peer]]\naddress = \"192.0.2.1\"\nasn = 1\n\
         [[bgp.consumer]]\naddress = \"2001:db8::1\"\nasn = 2\npassive = true\nprotocols = [\"ospf\"]"
    );
    let Config { bgp, capture, .. } = parse(&text).unwrap();
    assert!(bgp.peers.len() == 1 && !bgp.peers[0].is_consumer() && capture.asn == Some(1));
    let feed = bgp.consumers[0].feed.as_ref().unwrap();
    assert!(feed.no_advertise && feed.batch.is_zero() && feed.filter.protocols.len() == 2);
    assert_eq!(bgp.listen, ["[::]:179".parse().unwrap()]);
}
