//! Records into a cluster or a flat file, all or none.

use super::source::Origin;
use super::{STANDARD, Source, collation, file_error, progress};
use crate::dataset::{Flat, Vsam};
use filectl_client::catalog::{KeyField, LoadError, LoadOptions, Loader, RefusalReason, Refused};
use filectl_client::{CodePage, Error, Region, Result};
use filectl_records::{Format, Layout, OutputFile, Writer};
use std::io::{self, IsTerminal, Write};
use std::{fs::File, os::unix::fs::FileExt, path::Path};

/// Writes the source's records to a file, and returns how many.
pub(crate) fn write_file(source: &mut Source, flat: &Flat, layout: Layout) -> Result<u64> {
    fn write<W: Write>(
        source: &mut Source,
        output: W,
        layout: Layout,
        name: &str,
    ) -> Result<(W, u64)> {
        let (mut writer, mut count) = (Writer::new(output, layout), 0);
        while let Some(record) = source.next()? {
            writer.write(record.bytes).map_err(|error| file_error(name, error))?;
            count += 1;
        }
        Ok((writer.finish().map_err(|error| file_error(name, error))?, count))
    }
    if flat.path.as_os_str() == STANDARD {
        if io::stdout().is_terminal() {
            return show(source, io::stdout().lock(), layout.code_page);
        }
        return Ok(write(source, io::stdout().lock(), layout, "standard output")?.1);
    }
    let name = flat.path.display().to_string();
    let failed = |error| Error::from(error).at(&name);
    let mut file = OutputFile::create(&flat.path, flat.append).map_err(failed)?;
    if file.is_terminal() {
        return show(source, file, layout.code_page);
    }
    if flat.append && layout.format == Format::Text && lacks_line_end(&flat.path) {
        file.write_all(b"\n").map_err(failed)?;
    }
    let (file, count) = write(source, file, layout, &name)?;
    progress::spinner("syncing", || file.commit()).map_err(failed)?;
    Ok(count)
}

/// A terminal gets a line for each record, whatever the format, with nothing that it would act on.
fn show(source: &mut Source, mut terminal: impl Write, page: CodePage) -> Result<u64> {
    let mut count = 0;
    while let Some(record) = source.next()? {
        writeln!(terminal, "{}", page.printable(record.bytes))?;
        count += 1;
    }
    Ok(count)
}

/// Whether a line that is added would join the file's last.
fn lacks_line_end(path: &Path) -> bool {
    let mut last = [b'\n'];
    let length = path.metadata().map_or(0, |file| file.len());
    length > 0
        && File::open(path).and_then(|file| file.read_exact_at(&mut last, length - 1)).is_ok()
        && !b"\n\r".contains(&last[0])
}

/// A load that can say where a refused record came from. Nothing is stored unless it is finished.
pub(crate) struct Load {
    loader: Loader,
    key: Option<KeyField>,
    page: CodePage,
    slots: Slots,
    added: u64,
    refused: u64,
    /// The origins of the records that the loader has queued.
    origins: Vec<Origin>,
    /// Their keys, after the last one before them.
    keys: Vec<u8>,
    /// The last call ended at a refusal, with records still queued.
    interrupted: bool,
    order_explained: bool,
}

/// How the slots of an RRDS are chosen.
enum Slots {
    AfterHighest,
    FromOne,
    AsInSource,
}

impl Load {
    pub(crate) fn new(region: &Region, target: &Vsam, options: LoadOptions) -> Result<Self> {
        Ok(Self {
            loader: region.catalog().loader(&target.name, options)?,
            key: target.prime_key(),
            page: region.codepage(),
            slots: Slots::AfterHighest,
            added: 0,
            refused: 0,
            origins: Vec::new(),
            keys: Vec::new(),
            interrupted: false,
            order_explained: false,
        })
    }

    pub(crate) fn number_from_one(&mut self) {
        self.slots = Slots::FromOne;
    }

    pub(crate) fn keep_numbers(&mut self) {
        self.slots = Slots::AsInSource;
    }

    /// Adds records until the source ends or one is refused. It may be called again to go on.
    pub(crate) fn until_refusal(
        &mut self,
        source: &mut Source,
    ) -> Result<Option<(RefusalReason, String)>> {
        let outcome = self.add_all(source);
        self.interrupted = outcome.is_err();
        match outcome {
            Ok(()) => Ok(None),
            Err(LoadError::Refused(refused)) => {
                Ok(Some((refused.reason, self.explain(&refused, source))))
            }
            Err(failed) => Err(failed.into()),
        }
    }

    fn add_all(&mut self, source: &mut Source) -> Result<(), LoadError> {
        if self.interrupted {
            self.loader.flush()?;
        }
        while let Some(record) = source.next().map_err(LoadError::Failed)? {
            if self.loader.taken() + self.refused == self.added {
                self.origins.clear();
                self.keys.drain(
                    ..self.keys.len().saturating_sub(self.key.map_or(0, |key| key.length as usize)),
                );
            }
            self.added += 1;
            self.origins.push(record.origin);
            self.keys.extend_from_slice(
                self.key.and_then(|key| key.of(record.bytes)).unwrap_or_default(),
            );
            match self.slots {
                Slots::AfterHighest => self.loader.add(record.bytes)?,
                Slots::FromOne => {
                    self.loader.add_with_id(&self.added.to_be_bytes(), record.bytes)?
                }
                Slots::AsInSource => self.loader.add_with_id(record.id, record.bytes)?,
            }
        }
        self.loader.flush()
    }

    fn explain(&mut self, refused: &Refused, source: &Source) -> String {
        self.refused += 1;
        let mut cause = refused.message.clone();
        if let Some(key) = self.key
            && refused.reason == RefusalReason::OutOfSequence
            && !std::mem::replace(&mut self.order_explained, true)
            && let Some(order) =
                collation::other_order(self.keys.chunks(key.length as usize), self.page)
        {
            cause = format!("{cause}; {order}");
        }
        source.blame(
            self.origins[self.origins.len() - 1 - (self.added - refused.number) as usize],
            &cause,
        )
    }

    /// Stores the records taken so far, and returns how many they are.
    pub(crate) fn finish(mut self) -> Result<u64> {
        self.loader.discard_queue();
        Ok(progress::spinner("storing", || self.loader.finish())?)
    }
}
