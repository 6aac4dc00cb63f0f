//! Hex text.

use super::*;

#[test]
fn hex_is_read_as_people_paste_it() {
    let each =
        |message: &[u8], form: fn(&u8) -> String| message.iter().map(form).collect::<String>();
    type Form<'a> = &'a dyn Fn(&[u8]) -> String;
    let forms: [Form<'_>; 5] = [
        &|message| {
            format!("  {} # a comment\r\n\r\n", each(message, |byte| format!("{byte:02X} ")))
        },
        &|message| format!("{}\n", each(message, |byte| format!("0x{byte:02x}, "))),
        &|message| format!("Dec 21 10:00:01 bgp: recv buf: {}\n", Hex(message)),
        &|message| message.chunks(16).map(|line| format!("{}\n", Hex(line))).collect(),
        &|message| Hex(message).to_string(),
    ];
    for form in forms {
        let text: String = frr_messages().iter().map(|message| form(message)).collect();
        check_complete(&[text.as_bytes()]);
        check_complete(&[&format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>()]);
    }
}

#[test]
fn a_bad_line_of_hex_is_named_and_the_rest_is_read() {
    let [first, second, third] = [1, 2, 3].map(|to| Hex(&link(0, to, 1000)).to_string());
    let (links, warnings) =
        count_links(format!("{first}\n{}\n{third}\n", second.replace("0447", "04x7")).as_bytes());
    assert!(
        links == 2 && warnings.contains("line 2: skipped a message: 'x' is no hex digit"),
        "{warnings}"
    );
}

fn three_links() -> [String; 3] {
    [1, 2, 3].map(|to| Hex(&link(0, to, 1000)).to_string())
}

fn spaced(digits: &str) -> String {
    digits.as_bytes().chunks(2).map(|pair| format!("{} ", str::from_utf8(pair).unwrap())).collect()
}

#[test]
fn a_message_that_is_cut_off_is_not_completed_with_what_follows() {
    let [first, second, third] = three_links();
    let cut = |bytes: usize| &second[..second.len() - 2 * bytes];
    let keepalive = Hex(&bgp::keepalive()).to_string();
    let wrapped: String =
        link(0, 3, 1000).chunks(16).map(|row| format!("{}\n", Hex(row))).collect();
    let texts = [
        format!("10:00:01 {first}\n10:00:02 {}\n10:00:03 {third}\n", cut(3)),
        format!("{first}\n{} added\n{third}\n", cut(1)),
        format!("{first}\n{}\nDec 21 10:00:03 bgpd: {third}\n", spaced(cut(4))),
        format!("{first}\n{}\n{keepalive}\n{third}\n", cut(19)),
        format!("{first}\n{}\n{wrapped}", cut(16)),
        format!("{first}\n{}\n{third}\n", second.replacen("0447", "044700", 1)),
    ];
    for text in texts {
        let (links, warnings) = count_links(text.as_bytes());
        assert!(links == 2 && warnings.contains("line 2: skipped a message"), "{text}{warnings}");
    }
}

#[test]
fn a_stream_may_be_wrapped_at_any_width_although_its_messages_end_in_ones() {
    let ending_in_ones = |to| {
        bgp::announcement(
            &link_nlri(0, to),
            &[4, 0x5a, 0, 4, 0, 0, 0, 9, 4, 0x40, 0, 4, 255, 255, 255, 255],
        )
    };
    let stream: Vec<u8> = (1..=20).flat_map(ending_in_ones).collect();
    for width in [4, 16, 17, 30, 101] {
        let text: String = stream.chunks(width).map(|row| format!("{}\n", Hex(row))).collect();
        assert_eq!(count_links(text.as_bytes()), (20, String::new()), "{width}");
    }
}

#[test]
fn words_around_a_message_are_passed_over() {
    let [first, second, third] = three_links();
    let text = format!("{first} 265 bytes\nraw=[\"{second}\", \"{third}\"] ff\n");
    assert_eq!(count_links(text.as_bytes()), (3, String::new()));
}

#[test]
fn a_dump_with_offsets_is_named() {
    let message = link(0, 1, 1000);
    let rows = message.chunks(32).enumerate();
    let text: String =
        rows.map(|(row, bytes)| format!("{:04x}  {}\n", row * 32, Hex(bytes))).collect();
    let (links, warnings) = count_links(text.as_bytes());
    assert!(links == 0 && warnings.contains("no dump with offsets"), "{warnings}");
}

#[test]
fn a_session_goes_on_in_the_next_file_unless_another_speaker_opens_it() {
    let text = |messages: &[Vec<u8>]| Hex(&messages.concat()).to_string().into_bytes();
    let first = text(&[Router::open().encode(), link(0, 1, 1000), link(0, 2, 1000)]);
    let next = text(&[bgp::withdrawal(&link_nlri(0, 1)), link(0, 2, 2000)]);
    assert_eq!(delays(&[&first, &next]), [2000]);
    let other = bgp::Open::new(65000, [192, 0, 2, 2].into(), 90).encode();
    assert_eq!(delays(&[&first, &text(&[other, link(0, 3, 3000)])]), [1000, 1000, 3000]);
}

#[test]
fn a_sid_in_three_bytes_is_an_index_if_its_flags_say_so_and_its_note_survives_a_snapshot() {
    let snapshot = replay(&project("tests/data/networks/index-in-three-bytes.hex"));
    let (again, _) = read_all(&[snapshot.to_string().as_bytes()]);
    for prefix in [&snapshot["prefixes"][0], &again["prefixes"][0]] {
        let sid = &prefix["details"]["sids"][0];
        assert_eq!((sid["index"].as_u64(), sid["label"].as_u64()), (Some(22), None));
        let note = "read anyway: a SID index has three bytes instead of four";
        assert_eq!(prefix["notes"], serde_json::json!([note]));
    }
}
