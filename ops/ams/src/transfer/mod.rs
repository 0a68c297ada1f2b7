//! Moving records: what REPRO, IEBGENER, `load` and `unload` share.

mod collation;
mod progress;
mod sink;
mod source;

pub(crate) use progress::spinner;
pub(crate) use sink::{Load, write_file};
pub(crate) use source::{End, Range, Record, Source};

use crate::dataset::{DataSet, Flat, Shape, Vsam};
use filectl_client::catalog::{self, Cluster, Organization, RefusalReason};
use filectl_client::{CodePage, Error, ErrorKind, Region, Result};
use filectl_records::{Format, Layout};
use std::path::PathBuf;

/// The name of standard input and output.
const STANDARD: &str = "-";

/// A flat file that the command line names.
#[derive(Clone, Debug)]
pub struct FlatFile {
    /// `-` is standard input or output.
    pub path: PathBuf,
    /// Its format.
    pub format: Format,
    /// The length of its records, in place of the cluster's maximum.
    pub length: Option<usize>,
    /// Read it in this format even if it looks like another.
    pub as_is: bool,
}

impl FlatFile {
    /// Reads a record length.
    ///
    /// # Errors
    /// It is no number, or out of range.
    pub fn parse_length(text: &str) -> Result<usize, String> {
        let most = Layout::MAX_RECORD_BYTES;
        text.parse()
            .ok()
            .filter(|n| (1..=most).contains(n))
            .ok_or(format!("a record length is from 1 to {most}"))
    }

    fn flat(&self) -> Flat {
        let shape = Shape {
            format: Some(self.format),
            given_length: self.length,
            as_is: self.as_is,
            ..Shape::default()
        };
        Flat { path: self.path.clone(), shape, append: false }
    }
}

/// How [`load`] treats its input, and what the cluster holds.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadOptions {
    /// Overwrite records that have the same key. An RRDS is filled from its first slot.
    pub replace: bool,
    /// Empty the cluster first.
    pub reuse: bool,
    /// Put the input in key order first.
    pub sort: bool,
}

/// Adds all of a file's records to a cluster, or none, and returns how many.
///
/// # Errors
/// The first record that cannot be read or stored, with its place.
pub fn load(region: &Region, name: &str, file: &FlatFile, options: LoadOptions) -> Result<u64> {
    let unfinished = add_all(region, name, file, options);
    unfinished
        .map_err(|error| Error::new(error.kind(), format!("{error}; nothing was loaded")))?
        .finish()
}

fn add_all(region: &Region, name: &str, file: &FlatFile, options: LoadOptions) -> Result<Load> {
    let target = Vsam::named(region, name)?;
    if options.sort && target.prime_key().is_none() {
        return Err(Error::new(
            ErrorKind::Config,
            format!("--sort needs a key, and {} has none", target.base.name),
        ));
    }
    let mut source = Source::open(
        region,
        &[DataSet::Flat(file.flat())],
        Peer::Cluster(&target.base),
        Range::default(),
    )?;
    let mut load = Load::new(region, &target, load_options(options.replace, options.reuse))?;
    if target.base.organization == Organization::Rrds && options.replace {
        load.number_from_one();
    }
    if let Some(key) = target.prime_key().filter(|_| options.sort) {
        source = source.sorted(key, &region.config().region.data_dir)?;
    }
    let Some((reason, message)) = load.until_refusal(&mut source)? else { return Ok(load) };
    let cure = match reason {
        RefusalReason::OutOfSequence => "; --sort puts the input in order",
        RefusalReason::Duplicate if !options.replace => {
            "; --replace overwrites a record that has the same key"
        }
        _ => "",
    };
    Err(Error::new(ErrorKind::Invalid, format!("{message}{cure}")))
}

/// Writes a cluster or a path in its own order, and returns how many records that was.
///
/// # Errors
/// The first record that cannot be read or written. A file is then left as it was.
pub fn unload(region: &Region, name: &str, file: &FlatFile) -> Result<u64> {
    let vsam = Vsam::named(region, name)?;
    let (flat, peer) = (file.flat(), Peer::Cluster(&vsam.base));
    let mut source =
        Source::open(region, &[DataSet::Vsam(vsam.clone().into())], peer, Range::default())?;
    write_file(&mut source, &flat, layout(flat.shape, peer, region.codepage()))
}

pub(crate) fn load_options(replace: bool, reuse: bool) -> catalog::LoadOptions {
    let mut options = catalog::LoadOptions::default();
    (options.replace, options.reuse) = (replace, reuse);
    options
}

/// The other side of a copy, which settles what a flat file leaves open.
#[derive(Clone, Copy)]
pub(crate) enum Peer<'a> {
    Cluster(&'a Cluster),
    /// With the length of its records, if they have one.
    Flat(Option<usize>),
}

pub(crate) fn layout(shape: Shape, peer: Peer, code_page: CodePage) -> Layout {
    let format = shape.format.unwrap_or(Format::Fixed);
    let maximum = |cluster: &Cluster| cluster.attributes.maximum_length as usize;
    let length = match (format, peer) {
        (Format::Rdw | Format::Bdw, _) => None,
        (Format::Text, Peer::Cluster(cluster)) => {
            shape.given_length.or(cluster.is_fixed().then(|| maximum(cluster)))
        }
        (_, Peer::Cluster(cluster)) => {
            shape.given_length.or(shape.length).or(Some(maximum(cluster)))
        }
        (_, Peer::Flat(length)) => shape.given_length.or(shape.length).or(length),
    };
    Layout { format, length, code_page, as_is: shape.as_is }
}

/// The error of a flat file, under its name.
fn file_error(name: &str, error: filectl_records::Error) -> Error {
    match error {
        filectl_records::Error::Io(error) => Error::from(error).at(name),
        other => Error::new(ErrorKind::Invalid, other.to_string()).at(name),
    }
}

/// A key as it would be written in a command.
pub(crate) fn show_key(key: &[u8], page: CodePage) -> String {
    let text = page.decode(key);
    if text == page.printable(key) {
        format!("'{text}'")
    } else {
        format!("X'{}'", hex::encode_upper(key))
    }
}
