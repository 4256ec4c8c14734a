//! pcap and pcapng files, plain or packed. A plain one gives no more bytes than it holds.

#![no_main]

use detent_fuzz::{accepted, scratch_path};
use elements::io::capture::Reader;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    std::fs::write(scratch_path(), data).unwrap();
    let is_choosy = data.len().is_multiple_of(2);
    let reader = Reader::open(scratch_path());
    let reader = accepted(if is_choosy { reader.and_then(Reader::usable_only) } else { reader });
    std::fs::remove_file(scratch_path()).unwrap();
    let (Some(mut reader), mut total) = (reader, 0) else { return };
    while let Some(Some(record)) = accepted(reader.next()) {
        total += record.data.len();
        assert!(record.original_len >= record.data.len());
        assert!(accepted(record.ethernet()).is_some() || !is_choosy);
    }
    assert!(total <= data.len() || data.starts_with(b"\x1f\x8b"));
});
