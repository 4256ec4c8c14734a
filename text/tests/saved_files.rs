//! Files read the same however they were saved, and any place in them can be reported.

use detent_text::{Diagnostic, Source, nearest};

const TEXT: &str = "one é 𝄞\n\nthree\n";

fn decoded(bytes: Vec<u8>) -> String {
    Source::from_bytes("f", bytes).unwrap().text().to_owned()
}

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    for line_end in ["\n", "\r\n", "\r"] {
        let plain = TEXT.replace('\n', line_end);
        let marked = format!("\u{feff}{plain}");
        for text in [&plain, &marked] {
            assert_eq!(decoded(text.clone().into_bytes()), TEXT);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(decoded(text.encode_utf16().flat_map(order).collect()), TEXT);
            }
        }
        for order in [u32::to_le_bytes, u32::to_be_bytes] {
            assert_eq!(decoded(marked.chars().map(u32::from).flat_map(order).collect()), TEXT);
        }
    }
}

#[test]
fn other_bytes_are_western_and_binary_data_is_refused() {
    assert_eq!(decoded(b"# caf\xe9\nx\x1a".into()), "# café\nx");
    assert_eq!(decoded(b"Z\xfcrich \x80\x96\x9f Gen\xc3\xa8ve".into()), "Zürich €–Ÿ Genève");
    let capture = b"\xd4\xc3\xb2\xa1\x02\0\x04\0\0\0\0\0\0\0\0\0\xff\xff\0\0\x01\0\0\0";
    assert!(Source::from_bytes("f", capture).unwrap_err().message().contains("capture"));
    let endless = Source::from_reader("f", std::io::repeat(0));
    assert!(endless.unwrap_err().message().contains("binary"));
}

#[test]
fn an_oversize_file_is_refused_unread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(detent_text::MAX_FILE_BYTES + 1).unwrap();
    assert!(Source::read(file.path()).unwrap_err().message().contains("2 GiB"));
}

#[test]
fn spans_know_their_place() {
    let source = Source::new("f", TEXT);
    let (number, line) = source.lines().last().unwrap();
    let span = source.span_of(&line[2..]);
    assert_eq!((number, span.line(), span.column(), span.text()), (3, 3, 3, "ree"));
    assert_eq!((span.to_string().as_str(), source.line_span(1).text()), ("f:3", "one é 𝄞"));
    let error = span.error("inner").at(source.line_span(1));
    assert_eq!(error.span().unwrap().line(), 3);
    assert_eq!(size_of::<Result<(), Diagnostic>>(), size_of::<usize>());
}

#[test]
fn any_span_renders_with_its_place_and_no_control_characters() {
    for text in ["", "\n", "a\t漢\u{301}\x1b[2J\n\n\u{202e}é\u{301}", "   \u{3000}x\u{ad}"] {
        let source = Source::new("f", text);
        for start in 0..text.len() + 2 {
            for end in 0..text.len() + 2 {
                let span = source.span(start..end);
                let report = span.error("bad \x07").help("fix").to_string();
                assert!(report.contains(&format!("--> {span}:{}\n", span.column())), "{report}");
                assert!(!report.contains(|c: char| c.is_control() && c != '\n'), "{report:?}");
            }
        }
    }
}

#[test]
fn a_long_line_is_trimmed_around_the_span() {
    let source = Source::new("f", format!("{0}here{0}", "漢".repeat(50_000)));
    let report = source.span(150_000..150_004).error(source.text()).to_string();
    assert!(report.len() < 8_000 && report.contains("漢here漢") && report.contains("f:1:50001"));
}

#[test]
fn nearest_forgives_case_and_small_slips_only() {
    let near = |word| nearest(word, ["Counter", "Queue", "Tee"]);
    assert_eq!([near("QUEUE"), near("Conuter"), near("Te")], ["Queue", "Counter", "Tee"].map(Some));
    assert_eq!([near("Discard"), near("x"), near("")], [None; 3]);
}

#[test]
fn limits_are_met_exactly_and_an_endless_stream_is_refused() {
    let line = |length| Source::new("f", format!("a\n{}\n", "b".repeat(length)));
    assert!(line(detent_text::MAX_LINE_BYTES).check_lines().is_ok());
    let error = line(detent_text::MAX_LINE_BYTES + 1).check_lines().unwrap_err();
    assert_eq!(error.span().unwrap().line(), 2);
    assert!(line((1 << 20) - 3).check_size("a test", 1).is_ok());
    assert!(line((1 << 20) - 2).check_size("a test", 1).is_err());
    for (byte, words) in [(0, "binary"), (b'\n', "lines")] {
        let error = Source::from_reader("f", std::io::repeat(byte)).unwrap_err();
        assert!(error.message().contains(words), "{error}");
    }
}
