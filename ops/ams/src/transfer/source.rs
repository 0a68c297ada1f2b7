//! Records from a data set, a flat file, in-stream data, or a concatenation of them.

use super::{Peer, STANDARD, file_error, layout, progress};
use crate::dataset::{DataSet, Flat, Shape};
use crate::deck::Card;
use filectl_client::catalog::{self, KeyField};
use filectl_client::{Error, ErrorKind, Region, Result};
use filectl_records::{Format, Layout, Place, Reader, Sorted, Sorter};
use indicatif::ProgressBar;
use std::io::{self, Read};
use std::{fs::File, path::Path};

const SORT_MEMORY_BYTES: usize = 48 << 20;
/// How many records pass between two looks at the clock.
const PROGRESS_RECORDS: u64 = 1024;

/// Which records to take.
#[derive(Default)]
pub(crate) struct Range {
    /// The lowest identifier, for a data set of the catalog.
    pub(crate) from: Vec<u8>,
    pub(crate) skip: u64,
    pub(crate) end: End,
}

#[derive(Default)]
pub(crate) enum End {
    #[default]
    None,
    Count(u64),
    /// The last identifier, or the start of it.
    Id(Vec<u8>),
}

pub(crate) struct Record<'a> {
    /// A key, an RBA or an RRN. Empty unless it comes from the catalog.
    pub(crate) id: &'a [u8],
    pub(crate) bytes: &'a [u8],
    pub(crate) origin: Origin,
}

/// Where a record came from.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    part: usize,
    pub(crate) place: Place,
}

enum Input {
    Vsam(catalog::Reader),
    File(Box<Reader<Box<dyn Read>>>),
    Cards { cards: std::vec::IntoIter<Card>, layout: Layout, least_bytes: usize },
    Sorted(Sorted),
}

struct Part {
    name: String,
    /// The deck's line of each record of in-stream data.
    lines: Vec<String>,
    advice: Option<String>,
    input: Input,
    count: u64,
}

pub(crate) struct Source {
    parts: Vec<Part>,
    current: usize,
    range: Range,
    taken: u64,
    id: Vec<u8>,
    record: Vec<u8>,
    pub(crate) progress: ProgressBar,
}

impl Source {
    pub(crate) fn open(
        region: &Region,
        data_sets: &[DataSet],
        peer: Peer,
        range: Range,
    ) -> Result<Self> {
        let (progress, mut parts) = (progress::bar("reading", Some(0)), Vec::new());
        for data_set in data_sets {
            let (name, input) = match data_set {
                DataSet::Vsam(vsam) => {
                    let reader = region.catalog().reader(&vsam.name, &range.from)?;
                    if !progress.is_hidden() {
                        progress.inc_length(region.catalog().statistics(&vsam.base.name)?.records);
                    }
                    (vsam.name.clone(), Input::Vsam(reader))
                }
                DataSet::Flat(flat) => {
                    open_file(flat, layout(flat.shape, peer, region.codepage()), &progress)?
                }
                DataSet::InStream(cards) => {
                    let text = Shape { format: Some(Format::Text), ..Shape::default() };
                    // A card has blanks to its end, so none is too short to hold its key.
                    let least_bytes = match peer {
                        Peer::Cluster(cluster)
                            if cluster.organization == catalog::Organization::Ksds =>
                        {
                            cluster.key.end()
                        }
                        _ => 1,
                    };
                    let (cards, layout) =
                        (cards.clone().into_iter(), layout(text, peer, region.codepage()));
                    (String::new(), Input::Cards { cards, layout, least_bytes })
                }
                DataSet::Dummy => continue,
                DataSet::Listing => {
                    return Err(Error::new(ErrorKind::Invalid, "a SYSOUT DD cannot be read"));
                }
            };
            let (advice, lines) = match &input {
                Input::File(reader) => (reader.advice().map(Into::into), Vec::new()),
                Input::Cards { cards, .. } => {
                    (None, cards.as_slice().iter().map(|card| card.at.to_string()).collect())
                }
                _ => (None, Vec::new()),
            };
            parts.push(Part { name, lines, advice, input, count: 0 });
        }
        Ok(Self {
            parts,
            current: 0,
            range,
            taken: 0,
            id: Vec::new(),
            record: Vec::new(),
            progress,
        })
    }

    /// The records of a source of one file, in key order.
    pub(crate) fn sorted(mut self, key: KeyField, directory: &Path) -> Result<Self> {
        let failed =
            |error: io::Error| Error::from(error).at(format!("sorting in {}", directory.display()));
        let mut sorter = Sorter::new(key.offset as usize..key.end(), SORT_MEMORY_BYTES, directory);
        while let Some(record) = self.next()? {
            sorter.push(record.origin.place, record.bytes).map_err(failed)?;
        }
        let sorted = progress::spinner("sorting", || sorter.finish()).map_err(failed)?;
        (self.parts[0].input, self.current) = (Input::Sorted(sorted), 0);
        self.progress = progress::bar("loading", Some(self.taken));
        Ok(self)
    }

    /// The next record of the range.
    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Record<'_>>> {
        while !matches!(self.range.end, End::Count(count) if self.taken >= count)
            && let Some(part) = self.parts.get_mut(self.current)
        {
            let Some(place) = part.read(&mut self.id, &mut self.record)? else {
                self.current += 1;
                continue;
            };
            if part.count.is_multiple_of(PROGRESS_RECORDS) && !matches!(part.input, Input::File(_))
            {
                self.progress.inc(PROGRESS_RECORDS);
            }
            if matches!(&self.range.end, End::Id(last) if self.id[..last.len().min(self.id.len())] > last[..])
            {
                break;
            } else if self.range.skip > 0 {
                self.range.skip -= 1;
            } else {
                self.taken += 1;
                return Ok(Some(Record {
                    id: &self.id,
                    bytes: &self.record,
                    origin: Origin { part: self.current, place },
                }));
            }
        }
        self.current = self.parts.len();
        self.progress.finish_and_clear();
        Ok(None)
    }

    /// The message for a record that was refused, with the likely format if that may be the cause.
    pub(crate) fn blame(&self, Origin { part, place }: Origin, cause: &str) -> String {
        let part = &self.parts[part];
        let advice = part.advice.as_ref().map(|advice| format!("; {advice}")).unwrap_or_default();
        format!("{}: {cause}{advice}", part.locate(place))
    }
}

impl Part {
    fn locate(&self, place: Place) -> String {
        match self.input {
            Input::Vsam(_) => format!("{}: record {}", self.name, place.record),
            Input::Cards { .. } => self.lines[place.record as usize - 1].clone(),
            _ => format!("{}: {place}", self.name),
        }
    }

    #[inline]
    fn read(&mut self, id: &mut Vec<u8>, record: &mut Vec<u8>) -> Result<Option<Place>> {
        self.count += 1;
        let counted = Place { record: self.count, byte: None };
        id.clear();
        let found = match &mut self.input {
            Input::Vsam(reader) => reader.next_record()?.map(|(own, bytes)| {
                id.extend_from_slice(own);
                (counted, bytes)
            }),
            Input::File(reader) => reader.read().map_err(|error| file_error(&self.name, error))?,
            Input::Sorted(sorted) => sorted.read()?,
            Input::Cards { cards, layout, least_bytes } => {
                let Some(card) = cards.next() else { return Ok(None) };
                layout
                    .encode_line(&card.text, record)
                    .map_err(|cause| Error::new(ErrorKind::Invalid, cause).at(&card.at))?;
                record.resize(record.len().max(*least_bytes), layout.code_page.blank());
                return Ok(Some(counted));
            }
        };
        Ok(found.map(|(place, bytes)| {
            bytes.clone_into(record);
            place
        }))
    }
}

fn open_file(flat: &Flat, layout: Layout, progress: &ProgressBar) -> Result<(String, Input)> {
    let is_standard = flat.path.as_os_str() == STANDARD;
    let name = if is_standard { "standard input".into() } else { flat.path.display().to_string() };
    let open = |layout| {
        let (input, size): (Box<dyn Read>, _) = if is_standard {
            (Box::new(io::stdin()), None)
        } else {
            let file = File::open(&flat.path)?;
            let size = Some(file.metadata()?)
                .filter(|metadata| metadata.is_file())
                .map(|metadata| metadata.len());
            (Box::new(file), size)
        };
        match size {
            Some(size) => progress.inc_length(size),
            None => progress.set_style(progress::bar("", None).style()),
        }
        Reader::new(Box::new(progress.wrap_read(input)) as Box<dyn Read>, layout, size)
    };
    let reader = open(layout).or_else(|error: filectl_records::Error| {
        let blocked = (flat.shape.maybe_blocked && flat.path.is_file())
            .then(|| open(Layout { format: Format::Bdw, ..layout }));
        blocked.and_then(Result::ok).filter(|reader| reader.advice().is_none()).ok_or(error)
    });
    let input = Input::File(reader.map_err(|error| file_error(&name, error))?.into());
    Ok((name, input))
}
