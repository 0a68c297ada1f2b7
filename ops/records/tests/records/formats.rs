use filectl_records::{Error, Format, Layout, Reader, Writer};
use filectl_text::CodePage;

fn layout(format: Format, length: Option<usize>) -> Layout {
    Layout { length, ..Layout::new(format) }
}

fn write(layout: Layout, records: &[impl AsRef<[u8]>]) -> Result<Vec<u8>, Error> {
    let mut writer = Writer::new(Vec::new(), layout);
    records.iter().try_for_each(|record| writer.write(record.as_ref()))?;
    writer.finish()
}

fn read(layout: Layout, file: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
    let mut reader = Reader::new(file, layout, None)?;
    std::iter::from_fn(|| {
        reader.read().map(|found| found.map(|(_, record)| record.to_vec())).transpose()
    })
    .collect()
}

#[track_caller]
fn refused(layout: Layout, file: &[u8], words: &[&str]) {
    let message = read(layout, file).unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

fn accounts(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| format!("{number:06}ACCOUNT   ").into_bytes()).collect()
}

#[test]
fn variable_formats_keep_every_boundary() {
    let mut random = fastrand::Rng::with_seed(1);
    let edges = [1, 0, 32751, 32752, 32753, 32756, 32757, 65504, 65512, 100_000];
    let lengths: Vec<_> = edges.into_iter().chain((0..300).map(|_| random.usize(..3000))).collect();
    let records: Vec<Vec<u8>> =
        lengths.iter().map(|&length| (0..length).map(|_| random.u8(..)).collect()).collect();
    for format in [Format::Rdw, Format::Bdw] {
        let layout = Layout::new(format);
        assert!(read(layout, &write(layout, &records).unwrap()).unwrap() == records, "{format}");
    }
}

#[test]
fn descriptors_are_those_of_zos() {
    assert_eq!(
        write(Layout::new(Format::Bdw), &["ab", "c"]).unwrap(),
        b"\0\x0F\0\0\0\x06\0\0ab\0\x05\0\0c"
    );
    let spanned = b"\0\x06\x01\0ab\0\x05\x03\0c\0\x05\x02\0d";
    assert_eq!(read(Layout::new(Format::Rdw), spanned).unwrap(), [b"abcd"]);
    let extended = b"\x80\0\0\x0A\0\x06\x01\0ab\0\x09\0\0\0\x05\x02\0c";
    assert_eq!(read(Layout::new(Format::Bdw), extended).unwrap(), [b"abc"]);

    let file = write(Layout::new(Format::Bdw), &accounts(2000)).unwrap();
    assert_eq!(file[..4], [0x7F, 0xE8, 0, 0], "1637 records of 20 bytes fill a block");
}

#[test]
fn text_is_padded_and_converted() {
    let ebcdic = Layout { code_page: CodePage::IBM_037, ..layout(Format::Text, Some(3)) };
    let records = [b"\xC1\x40\x40", b"\x40\x40\x40", b"\xF1\xF2\x51"];
    assert_eq!(read(ebcdic, "\u{FEFF}A\r\n\n12é    \n\r\n\n\x1A".as_bytes()).unwrap(), records);
    assert_eq!(read(ebcdic, b"\xC1\x15\x15\xF1\xF2\x51\x15").unwrap(), records);
    assert_eq!(read(ebcdic, "A\n  \n12é\n  \n".as_bytes()).unwrap(), records);
    assert_eq!(read(ebcdic, b"A\n   \n").unwrap(), records[..2]);
    assert_eq!(write(ebcdic, &records).unwrap(), "A  \n   \n12é\n".as_bytes());
    assert_eq!(read(Layout::new(Format::Text), b"a \nbcd").unwrap(), [&b"a "[..], b"bcd"]);
    refused(ebcdic, "A\nB€\n".as_bytes(), &["line 2", "column 2", "€"]);
}

#[test]
fn a_record_that_the_format_cannot_hold_is_named() {
    let message = |layout, records: &[&str]| write(layout, records).unwrap_err().to_string();
    assert!(
        message(layout(Format::Fixed, Some(2)), &["ab", "c"]).starts_with("record 2 has 1 bytes")
    );
    assert!(
        message(Layout::new(Format::Text), &["ab", "c\rd"])
            .starts_with("record 2 has X'0D' at offset 1")
    );
    assert!(message(Layout::new(Format::Text), &["ab", ""]).starts_with("record 2 is empty"));
}

#[test]
fn every_wrong_format_is_refused_and_the_right_one_named() {
    let formats = [Format::Fixed, Format::Rdw, Format::Bdw, Format::Text];
    // With 16 and 64 records, some of the files are a multiple of the record length.
    for count in [3, 16, 64, 20_000] {
        for actual in formats {
            let file = write(Layout::new(actual), &accounts(count)).unwrap();
            for named in formats.into_iter().filter(|&named| named != actual) {
                let (layout, advice) = (layout(named, Some(16)), format!("try --format {actual}"));
                if (named, actual) == (Format::Text, Format::Fixed) {
                    assert!(
                        Reader::new(&file[..], layout, None)
                            .unwrap()
                            .advice()
                            .unwrap()
                            .ends_with(&advice)
                    );
                } else {
                    refused(layout, &file, &["record ", " at byte ", &advice]);
                }
            }
        }
    }
}

#[test]
fn a_diagnosis_gives_the_place_the_bytes_and_the_cause() {
    let (rdw, bdw) = (Layout::new(Format::Rdw), Layout::new(Format::Bdw));
    let digits = b"\xF0\xF0\xF1\xF2\xC1\xC2";
    refused(
        rdw,
        digits,
        &["record 1 at byte 0: RDW F0F0F1F2 looks like EBCDIC digits", "--format fixed"],
    );
    refused(Layout::new(Format::Text), digits, &["EBCDIC", "--format fixed"]);
    refused(
        rdw,
        b"\0\x06\0\0abcdef\0\x06\0\0ghijkl",
        &["record 2 at byte 6", "63646566", "leave out their own 4"],
    );
    refused(
        rdw,
        b"\x06\0\0\0ab\x07\0\0\0cde",
        &["record 1 at byte 0", "06000000", "little-endian"],
    );
    refused(rdw, b"\0\x05\0\0a\0\x09\0\0b", &["record 2 at byte 5", "promises 5 bytes"]);
    refused(rdw, b"\0\x05\0\0a\0", &["record 2 at byte 5", "too few bytes"]);
    refused(rdw, b"\0\x05\x01\0a", &["last segment"]);
    refused(rdw, b"\0\x05\x02\0a", &["never started"]);
    refused(rdw, b"\0\x05\x01\0a\0\x05\0\0b", &["at byte 5", "before a spanned one has ended"]);
    refused(bdw, b"\0\x09\0\0\0\x06\0\0ab", &["at byte 4", "does not fit"]);
    refused(bdw, b"\0\x0F\0\0\0\x06\0\0ab", &["5 bytes before its last block"]);
    refused(layout(Format::Fixed, Some(4)), b"abcd\r\nefgh\r\n", &["CRLF", "--format text"]);
    refused(layout(Format::Fixed, Some(4)), b"abcdefghi", &["record 3 at byte 8", "--lrecl"]);
    refused(layout(Format::Fixed, Some(4)), &[b'a'; 400_001], &["record 100001 at byte 400000"]);
}

#[test]
fn records_that_resemble_another_format_can_be_read() {
    let fixed = layout(Format::Fixed, Some(6));
    for file in [b"\0\x06\0\0ab\0\x06\0\0cd", b"abcde\nfghij\n", b"ab\ncdefghijk"] {
        assert_eq!(read(fixed, file).unwrap().concat(), file);
    }
    let (rdw, records) = (Layout::new(Format::Rdw), [b"\0\x06\0\0ab"]);
    let file = write(rdw, &records).unwrap();
    refused(rdw, &file, &["--as-is"]);
    assert_eq!(read(Layout { as_is: true, ..rdw }, &file).unwrap(), records);
}
