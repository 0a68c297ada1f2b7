//! One run of a deck: its listing, its DD names, and the modal commands.

use crate::dataset::{self, DataSet, Name, Shape, Vsam};
use crate::deck::{At, Card, Failure};
use crate::files::Files;
use crate::jcl::{Allocation, Disposition, Target};
use crate::listing::{Listing, Report};
use crate::syntax::{Literal, Param, Parser, Statement, Variable};
use crate::{FATAL, Options, commands};
use filectl_client::catalog::Entry;
use filectl_client::{Catalog, Region};
use filectl_records::OutputFile;
use std::collections::{HashMap, HashSet};
use std::{fmt::Display, io::Write, ops::Range};

pub(crate) const WARNING: u8 = 4;
pub(crate) const PARTLY_DONE: u8 = 8;
pub(crate) const NOT_DONE: u8 = 12;

/// The id for a data set that cannot be opened.
pub(crate) const CANNOT_OPEN: &str = "IDC3300I";

pub(crate) struct Session<'a> {
    pub(crate) region: &'a Region,
    pub(crate) catalog: Catalog,
    pub(crate) listing: Listing<&'a mut dyn Write>,
    pub(crate) files: Files<'a>,
    /// The DD statements of the step, each with its concatenation.
    pub(crate) dds: HashMap<String, Vec<Allocation>>,
    /// The first line of the command or step.
    pub(crate) at: At,
    pub(crate) margins: Option<Range<usize>>,
    reported_idle: HashSet<String>,
}

/// Where a run of commands has got to.
struct Stream<'a> {
    cards: &'a [Card],
    echoed: usize,
    last: u8,
    max: u8,
}

impl<'a> Session<'a> {
    pub(crate) fn new(
        region: &'a Region,
        options: &'a Options,
        listing: &'a mut dyn Write,
    ) -> Self {
        Self {
            region,
            catalog: region.catalog(),
            listing: Listing::new(listing),
            files: Files::new(options),
            dds: HashMap::new(),
            at: At::default(),
            margins: None,
            reported_idle: HashSet::new(),
        }
    }

    /// Runs IDCAMS on these cards, and returns MAXCC.
    pub(crate) fn run_commands(&mut self, cards: &[Card]) -> u8 {
        let (mut parser, mut stream) =
            (Parser::new(cards), Stream { cards, echoed: 0, last: 0, max: 0 });
        while stream.max < FATAL {
            parser.set_margins(self.margins.clone());
            let next = parser.next();
            if let Ok(Some(statement)) = &next {
                self.execute(statement, &mut stream);
            }
            self.echo(&mut stream, parser.read);
            for at in parser.ignored.drain(..) {
                self.listing.message("", format!("{at}: what follows the semicolon is ignored"));
            }
            match next {
                Ok(Some(_)) => {}
                Ok(None) => break,
                Err(failure) => {
                    self.complain(&failure);
                    stream.max = FATAL;
                }
            }
        }
        if stream.max == FATAL {
            self.listing.message("IDC3207I", "the rest of the commands are not run");
        }
        self.listing
            .message("IDC0002I", format!("end of commands, highest condition code {}", stream.max));
        self.margins = None;
        stream.max
    }

    fn echo(&mut self, stream: &mut Stream, read: usize) {
        for card in stream.cards.iter().take(read).skip(stream.echoed) {
            self.listing.line(&card.unnumbered());
        }
        stream.echoed = stream.echoed.max(read);
    }

    fn execute(&mut self, statement: &Statement, stream: &mut Stream) {
        match statement {
            _ if stream.max == FATAL => {}
            Statement::Command(tokens, read) => {
                self.echo(stream, *read);
                self.listing.flush();
                stream.last = commands::run(self, tokens);
                stream.max = stream.max.max(stream.last);
                self.listing
                    .message("IDC0001I", format!("command ended, condition code {}", stream.last));
                self.listing.line(&"");
            }
            Statement::Set(Variable::Max, value) => stream.max = (*value).min(FATAL.into()) as u8,
            Statement::Set(Variable::Last, value) => {
                stream.last = (*value).min(FATAL.into()) as u8;
                stream.max = stream.max.max(stream.last);
            }
            Statement::If { variable, comparison, value, then, otherwise } => {
                let code = if *variable == Variable::Last { stream.last } else { stream.max };
                let branch = if comparison.holds(code.into(), *value) { then } else { otherwise };
                branch.iter().for_each(|statement| self.execute(statement, stream));
            }
        }
    }

    /// A warning or an error, with the place of the command.
    pub(crate) fn warn(&mut self, id: &'static str, cause: impl Display) {
        self.complain(&Failure::new(id, cause));
    }

    pub(crate) fn complain(&mut self, failure: &Failure) {
        self.listing.message(
            failure.id,
            format!("{}: {}", failure.at.as_ref().unwrap_or(&self.at), failure.cause),
        );
    }

    /// Names those of the parameters that have not been named before.
    pub(crate) fn report_idle<'n>(&mut self, names: impl IntoIterator<Item = &'n str>) {
        let new: Vec<_> =
            names.into_iter().filter(|&name| self.reported_idle.insert(name.into())).collect();
        if !new.is_empty() {
            self.warn("", format!("accepted, but of no effect here: {}", new.join(", ")));
        }
    }

    pub(crate) fn entries(&self) -> Result<Vec<Entry>, Failure> {
        self.entries_with(&[])
    }

    fn entries_with(&self, names: &[String]) -> Result<Vec<Entry>, Failure> {
        dataset::entries_with(self.region, names).map_err(|error| Failure::new("IDC3009I", error))
    }

    /// The data sets that a value of INFILE, OUTDATASET or the like names.
    pub(crate) fn resolve(
        &mut self,
        param: &Param,
        value: &Literal,
    ) -> Result<Vec<DataSet>, Failure> {
        let found = if param.name().ends_with("FILE") {
            self.by_dd(dataset::spelled(value))
        } else {
            Name::of(value)
                .and_then(|name| self.by_name(&name, Shape::default()))
                .map(|found| vec![found])
        };
        found.map_err(|failure| Failure { at: failure.at.or(Some(param.at.clone())), ..failure })
    }

    /// As `resolve`, where only the catalog will do.
    pub(crate) fn resolve_vsam(&mut self, param: &Param, value: &Literal) -> Result<Vsam, Failure> {
        match self.resolve(param, value)?.as_slice() {
            [DataSet::Vsam(vsam)] => Ok((**vsam).clone()),
            _ if param.name().ends_with("FILE") => Err(param
                .at
                .fail(CANNOT_OPEN, format!("DD {value} does not name an entry of the catalog"))),
            _ => Err(param.at.fail(CANNOT_OPEN, dataset::missing(&self.entries()?, value.text()))),
        }
    }

    pub(crate) fn by_name(&mut self, name: &Name, declared: Shape) -> Result<DataSet, Failure> {
        let entries = self.entries_with(&[name.to_string()])?;
        if let Some(vsam) = Vsam::find(&entries, &name.to_string()) {
            return Ok(DataSet::Vsam(vsam.into()));
        }
        if let Some(Entry::GenerationGroup(_)) = dataset::owner(&entries, &name.to_string())
            && self.files.options.binding(name.base()).is_none()
        {
            let cause =
                format!("{name} is a generation data group; name a generation, as {name}(0)");
            return Err(Failure::new(CANNOT_OPEN, cause));
        }
        self.files
            .named(name, declared)
            .map(DataSet::Flat)
            .map_err(|cause| Failure::new(CANNOT_OPEN, cause))
    }

    pub(crate) fn by_dd(&mut self, dd: &str) -> Result<Vec<DataSet>, Failure> {
        let allocations = self.dds.get(dd).cloned().unwrap_or_default();
        let names = allocations.iter().filter_map(|allocation| match &allocation.target {
            Target::Named(name) => Some(name.to_string()),
            _ => None,
        });
        let entries = self.entries_with(&names.collect::<Vec<_>>())?;
        let first = allocations.first();
        let cataloged = |name: &str| Vsam::find(&entries, name);
        let is_cataloged = matches!(first, Some(Allocation { target: Target::Named(name), .. }) if cataloged(&name.to_string()).is_some());
        match (self.files.options.binding(dd), first) {
            (Some(binding), _) if !is_cataloged => {
                if let Some(vsam) =
                    binding.path.to_str().filter(|_| !binding.path.exists()).and_then(cataloged)
                {
                    return Ok(vec![DataSet::Vsam(vsam.into())]);
                }
                let mut flat =
                    self.files.bound(binding, first.map(|first| first.shape).unwrap_or_default());
                flat.append = first.is_some_and(|first| first.disposition == Disposition::Modify);
                Ok(vec![DataSet::Flat(flat)])
            }
            (_, None) => {
                Ok(vec![self.by_name(&Name::of(&Literal::Word(dd.into()))?, Shape::default())?])
            }
            // The first of a concatenation describes those that say nothing.
            (_, Some(first)) => {
                allocations.iter().map(|next| self.allocated(next, first.shape)).collect()
            }
        }
    }

    pub(crate) fn allocated(
        &mut self,
        allocation: &Allocation,
        otherwise: Shape,
    ) -> Result<DataSet, Failure> {
        let mut found = match &allocation.target {
            Target::Named(name) => self.by_name(name, allocation.shape)?,
            Target::Temporary(name) => {
                let file = self.files.temporary(
                    name,
                    allocation.shape,
                    &self.region.config().region.data_dir,
                );
                DataSet::Flat(file.map_err(|error| allocation.at.fail(CANNOT_OPEN, error))?)
            }
            Target::InStream(cards) => DataSet::InStream(cards.clone()),
            Target::Dummy => DataSet::Dummy,
            Target::Listing => DataSet::Listing,
        };
        if let DataSet::Flat(flat) = &mut found {
            (flat.shape, flat.append) =
                (flat.shape.or(otherwise), allocation.disposition == Disposition::Modify);
        }
        Ok(found)
    }

    /// Calls `write` with the report that OUTFILE names, or else the listing.
    pub(crate) fn with_report<T>(
        &mut self,
        outfile: Option<&Param>,
        write: impl FnOnce(&mut dyn Report) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let Some(param) = outfile else { return write(&mut self.listing) };
        let flat = match self.resolve(param, &param.values[0])?.as_slice() {
            [DataSet::Listing] => return write(&mut self.listing),
            [DataSet::Dummy] => return write(&mut Listing::new(std::io::sink())),
            [DataSet::Flat(flat)] => flat.clone(),
            _ => {
                return Err(param
                    .at
                    .fail(CANNOT_OPEN, "OUTFILE must name one flat file, or SYSOUT"));
            }
        };
        let failed =
            |error| param.at.fail(CANNOT_OPEN, format!("{}: {error}", flat.path.display()));
        let mut report = Listing::new(OutputFile::create(&flat.path, flat.append).map_err(failed)?);
        let value = write(&mut report)?;
        report.commit().map_err(failed)?;
        self.files.note_written(
            &flat.path,
            Shape { format: Some(filectl_records::Format::Text), ..Shape::default() },
        );
        Ok(value)
    }
}
