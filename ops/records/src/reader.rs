//! Reading records from a flat file.

use crate::descriptor::{self, WORD_BYTES, Word};
use crate::diagnose::{self, Look, Sample};
use crate::{Error, Format, Layout, Place};
use filectl_text::Lines;
use std::io::{self, Chain, Cursor, Read};

/// Enough to hold several of the longest blocks.
const SAMPLE_BYTES: usize = 128 << 10;
const CHUNK_BYTES: usize = 256 << 10;
const SHOWN_BYTES: usize = 16;

/// The records of a flat file.
pub struct Reader<R> {
    layout: Layout,
    body: Body<Chain<Cursor<Vec<u8>>, R>>,
    advice: Option<String>,
    /// Where the record last read lies, or the fault last found.
    place: Place,
    record: Vec<u8>,
}

enum Body<R> {
    Binary(Binary<R>),
    Text(Text<R>),
}

/// Why a record could not be read.
enum Fault {
    Malformed(String),
    Io(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl<R: Read> Reader<R> {
    /// Reads `input`, which needs no buffering. Its `size`, if known, lets a wrong record length
    /// be found before any record is read.
    ///
    /// # Errors
    /// The input failed, or is plainly in another format.
    pub fn new(mut input: R, layout: Layout, size: Option<u64>) -> Result<Self, Error> {
        let mut head = Vec::new();
        (&mut input).take(SAMPLE_BYTES as u64).read_to_end(&mut head)?;
        let sample = Sample { bytes: &head, whole: head.len() < SAMPLE_BYTES };
        let look = sample.look();
        let size = if sample.whole { Some(head.len() as u64) } else { size };
        let contradicted = !layout.as_is && sample.contradicts(look, layout);
        let (start, sample_bytes) = (shown(&head), head.len() as u64);

        let input = Cursor::new(head).chain(input);
        let body = match layout.format {
            Format::Text if look == Look::EbcdicLines => {
                Text::over(Lines::new(input).or_ebcdic(layout.code_page))
            }
            Format::Text => Text::over(Lines::new(input)),
            _ => Body::Binary(Binary {
                input,
                buffer: Vec::new(),
                start: 0,
                offset: 0,
                block_left: 0,
            }),
        };
        let place = Place { record: 0, byte: None };
        let mut reader =
            Self { layout, body, advice: look.advice(layout.format), place, record: Vec::new() };

        if let (Format::Fixed, Some(length), Some(size)) = (layout.format, layout.length, size) {
            reader.check_size(size, length as u64, &start)?;
        }
        if contradicted {
            reader.place = Place { record: 1, byte: Some(0) };
            let cause = format!(
                "the file starts {start}, which does not look like format {}",
                layout.format
            );
            return Err(reader.malformed(cause, " (or --as-is, if the format is right)"));
        }
        // Descriptors of another kind fail within the sample, after records that are not real.
        if matches!((layout.format, look), (Format::Rdw | Format::Bdw, Look::OtherLengths(_))) {
            while reader.place.byte < Some(sample_bytes) && reader.read()?.is_some() {}
            return Err(
                reader.malformed(format!("the file starts {start}, which is no standard RDW"), "")
            );
        }
        Ok(reader)
    }

    fn check_size(&mut self, size: u64, length: u64, start: &str) -> Result<(), Error> {
        let over = size.checked_rem(length).unwrap_or(size);
        if over == 0 {
            return Ok(());
        }
        self.place = Place { record: size / length.max(1) + 1, byte: Some(size - over) };
        let cause = format!(
            "only {over} of its {length} bytes are there: the file, which starts {start}, has {size} bytes, \
             and that is no multiple of {length}"
        );
        let cure = if self.advice.is_some() {
            ""
        } else {
            "; it is cut short, or --lrecl must give another length"
        };
        Err(self.malformed(cause, cure))
    }

    fn malformed(&self, cause: String, end: &str) -> Error {
        let advice = self.advice.as_ref().map(|advice| format!("; {advice}")).unwrap_or_default();
        Error::Malformed { place: self.place, cause: format!("{cause}{advice}{end}") }
    }

    /// The likely format, if the file looks like another than the one named. It may explain why a
    /// record that was read well makes no sense.
    pub fn advice(&self) -> Option<&str> {
        self.advice.as_deref()
    }

    /// The next record and where it lies, or `None` after the last.
    ///
    /// # Errors
    /// The input failed, or is not in the format.
    pub fn read(&mut self) -> Result<Option<(Place, &[u8])>, Error> {
        self.place.record += 1;
        self.record.clear();
        let (layout, place, record) = (&self.layout, &mut self.place, &mut self.record);
        let found = match &mut self.body {
            Body::Text(text) => text.read(layout, place, record),
            Body::Binary(binary) if layout.format == Format::Fixed => {
                binary.read_fixed(layout.length, place, record)
            }
            Body::Binary(binary) => {
                binary.read_variable(layout.format == Format::Bdw, place, record)
            }
        };
        match found {
            Ok(found) => Ok(found.then_some((self.place, &self.record))),
            Err(Fault::Malformed(cause)) => Err(self.malformed(cause, "")),
            Err(Fault::Io(error)) => Err(error.into()),
        }
    }
}

fn shown(bytes: &[u8]) -> String {
    hex::encode_upper(&bytes[..bytes.len().min(SHOWN_BYTES)])
}

struct Text<R> {
    lines: Lines<R>,
    /// Empty lines passed over, which are records only because `held` follows them.
    empty_lines: u64,
    held: Option<String>,
}

impl<R: Read> Text<R> {
    fn over(lines: Lines<R>) -> Body<R> {
        Body::Text(Self { lines, empty_lines: 0, held: None })
    }

    fn read(
        &mut self,
        layout: &Layout,
        place: &mut Place,
        record: &mut Vec<u8>,
    ) -> Result<bool, Fault> {
        let mut encode =
            |line: &str| layout.encode_line(line, record).map(|()| true).map_err(Fault::Malformed);
        while self.held.is_none() {
            match self.lines.next_line() {
                Ok(None) => return Ok(false),
                Ok(Some(line)) if layout.is_empty_line(line.as_bytes()) => self.empty_lines += 1,
                Ok(Some(line)) if self.empty_lines == 0 => return encode(line),
                Ok(Some(line)) => self.held = Some(line.into()),
                Err(error) => {
                    place.record = error.line;
                    return Err(Fault::Malformed(error.cause));
                }
            }
        }
        if self.empty_lines > 0 {
            self.empty_lines -= 1;
            return encode("");
        }
        encode(&self.held.take().unwrap_or_default())
    }
}

struct Binary<R> {
    input: R,
    buffer: Vec<u8>,
    /// The first byte of `buffer` not yet taken, and its offset in the file.
    start: usize,
    offset: u64,
    block_left: usize,
}

impl<R: Read> Binary<R> {
    /// The next `count` bytes, or fewer at the end of the file.
    #[inline]
    fn take(&mut self, count: usize) -> io::Result<&[u8]> {
        if self.buffer.len() - self.start < count {
            self.buffer.drain(..self.start);
            self.start = 0;
            (&mut self.input).take(count.max(CHUNK_BYTES) as u64).read_to_end(&mut self.buffer)?;
        }
        let bytes = &self.buffer[self.start..self.buffer.len().min(self.start + count)];
        self.start += bytes.len();
        self.offset += bytes.len() as u64;
        Ok(bytes)
    }

    fn read_fixed(
        &mut self,
        length: Option<usize>,
        place: &mut Place,
        record: &mut Vec<u8>,
    ) -> Result<bool, Fault> {
        place.byte = Some(self.offset);
        record.extend_from_slice(self.take(length.unwrap_or(Layout::PIECE_BYTES))?);
        match length {
            Some(length) if (1..length).contains(&record.len()) => Err(Fault::Malformed(format!(
                "only {} of its {length} bytes are there, starting {}; the file is cut short, or --lrecl must give \
                 another length",
                record.len(),
                shown(record)
            ))),
            _ => Ok(!record.is_empty()),
        }
    }

    /// The next descriptor, or `None` at the end of the file.
    fn word(&mut self, name: &str, place: &mut Place) -> Result<Option<Word>, Fault> {
        place.byte = Some(self.offset);
        match self.take(WORD_BYTES)? {
            [] => Ok(None),
            &[a, b, c, d] => Ok(Some([a, b, c, d])),
            rest => Err(Fault::Malformed(format!(
                "the file ends with {}, too few bytes for {name}",
                shown(rest)
            ))),
        }
    }

    fn read_variable(
        &mut self,
        blocked: bool,
        place: &mut Place,
        record: &mut Vec<u8>,
    ) -> Result<bool, Fault> {
        let bad = |name, word: Word, cause: &str| {
            Err(Fault::Malformed(format!("{name} {} {cause}", shown(&word))))
        };
        let mut began = None;
        loop {
            if blocked
                && self.block_left == 0
                && let Some(word) = self.word("a BDW", place)?
            {
                match descriptor::block(word).filter(|&bytes| bytes <= Layout::MAX_RECORD_BYTES) {
                    Some(bytes) => self.block_left = bytes,
                    None => return bad("BDW", word, diagnose::describe(word)),
                }
            }
            let Some(word) = self.word("an RDW", place)? else {
                return match (began, self.block_left) {
                    (None, 0) => Ok(false),
                    (None, left) => Err(Fault::Malformed(format!(
                        "the file ends {left} bytes before its last block does"
                    ))),
                    _ => Err(Fault::Malformed(
                        "the file ends before the last segment of a spanned record".into(),
                    )),
                };
            };
            let Some((segment, length)) = descriptor::segment(word) else {
                return bad("RDW", word, diagnose::describe(word));
            };
            if blocked {
                let Some(left) = self.block_left.checked_sub(WORD_BYTES + length) else {
                    return bad(
                        "RDW",
                        word,
                        &format!("does not fit the {} bytes left in its block", self.block_left),
                    );
                };
                self.block_left = left;
            }
            match (segment.starts(), began) {
                (true, None) => began = place.byte,
                (true, Some(_)) => {
                    return bad("RDW", word, "starts a record before a spanned one has ended");
                }
                (false, None) => {
                    return bad("RDW", word, "continues a spanned record that never started");
                }
                (false, Some(_)) => {}
            }
            if record.len() + length > Layout::MAX_RECORD_BYTES {
                return bad("RDW", word, "makes a spanned record longer than 16 MiB");
            }
            let data = self.take(length)?;
            if data.len() < length {
                return bad(
                    "RDW",
                    word,
                    &format!("promises {length} bytes, but the file ends after {}", data.len()),
                );
            }
            record.extend_from_slice(data);
            if segment.ends() {
                place.byte = began;
                return Ok(true);
            }
        }
    }
}
