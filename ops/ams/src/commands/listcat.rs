//! LISTCAT.

use super::{Outcome, takes_type, type_of};
use crate::dataset::{self, Name, Shape};
use crate::date;
use crate::deck::Failure;
use crate::session::{Session, WARNING};
use crate::syntax::{Params, keywords};
use filectl_client::Recovery;
use filectl_client::catalog::{Attributes, Entry, KeyField, Organization, Statistics};
use std::fmt::Display;

const FIELD_COLUMNS: usize = 24;
const FIELDS_A_LINE: usize = 4;

pub(super) fn run(session: &mut Session, params: &Params) -> Outcome {
    let selection = params.get(keywords::SELECTION);
    let is_level = selection.is_some_and(|param| param.name() == "LEVEL");
    let patterns =
        selection.map_or(vec!["**"], |param| param.values.iter().map(dataset::spelled).collect());
    let detailed = params.get(keywords::STYLE).is_some_and(|style| style.name() != "NAME");
    let mut page =
        Page { params, entries: session.entries()?, detailed, lines: Vec::new(), count: 0 };
    let mut code = 0;
    for pattern in patterns {
        let name =
            if dataset::is_generic(pattern, true)? { None } else { Some(Name::new(pattern)) };
        let name = name.transpose().map_err(|cause| Failure::new("IDC3203I", cause))?;
        let (before, mask) =
            (page.count, if is_level { format!("{pattern}.**") } else { pattern.into() });
        page.add_entries(session, &mask)?;
        if selection.is_some() {
            page.add_files(session, &mask, name.filter(|_| !is_level));
        }
        if page.count == before && selection.is_some() {
            let failure =
                session.not_found(format!("no entry of the types wanted matches {pattern}"));
            session.complain(&failure);
            session.listing.message("IDC1566I", format!("{pattern} not listed"));
            code = WARNING;
        }
    }
    page.lines.push(format!("entries listed: {}", page.count));
    session.with_report(params.get("OUTFILE"), |report| {
        page.lines.iter().for_each(|line| report.line(line));
        Ok(code)
    })
}

struct Page<'a> {
    params: &'a Params,
    entries: Vec<Entry>,
    detailed: bool,
    lines: Vec<String>,
    count: usize,
}

fn field(name: &str, value: impl Display) -> String {
    format!(
        "{name}-{:->width$}",
        value.to_string(),
        width = FIELD_COLUMNS.saturating_sub(name.len() + 1)
    )
}

fn either(on: bool, name: &str, prefix: &str) -> String {
    format!("{}{name}", if on { "" } else { prefix })
}

fn label(entry: &Entry) -> &'static str {
    match entry {
        Entry::AlternateIndex(_) => "AIX",
        Entry::GenerationGroup(_) => "GDG BASE",
        _ => type_of(entry),
    }
}

/// The entry that this one leads to.
fn parent(entry: &Entry) -> Option<&str> {
    match entry {
        Entry::AlternateIndex(index) => Some(&index.base),
        Entry::Path(path) => Some(&path.entry),
        _ => None,
    }
}

impl Page<'_> {
    fn heading(&mut self, label: &str, name: &str) {
        self.count += 1;
        self.lines.push(format!("{:-<15} {name}", format!("{label} ")));
    }

    fn section(&mut self, title: &str, fields: &[String], per_line: usize) {
        self.lines.extend((!fields.is_empty()).then(|| format!("     {title}")));
        self.lines.extend(
            fields.chunks(per_line).map(|fields| format!("       {}", fields.join("     "))),
        );
    }

    fn add_entries(&mut self, session: &Session, mask: &str) -> Result<(), Failure> {
        for entry in self.entries.clone() {
            let is_named = dataset::matches(mask, entry.name());
            if is_named && takes_type(self.params, type_of(&entry)) {
                self.heading(label(&entry), entry.name());
                self.describe_entry(session, &entry);
            }
            for (name, component) in entry.names().skip(1).zip(["DATA", "INDEX"]) {
                if (is_named || dataset::matches(mask, name)) && takes_type(self.params, component)
                {
                    self.heading(&format!("   {component}"), name);
                    if let Some(own) =
                        entry.attributes().filter(|_| self.detailed && component == "DATA")
                    {
                        let counts = session.catalog.statistics(entry.name());
                        self.describe_data(
                            &entry,
                            own,
                            &counts.map_err(|error| Failure::new("IDC3009I", error))?,
                        );
                    }
                }
            }
        }
        Ok(())
    }

    fn add_files(&mut self, session: &mut Session, mask: &str, exact: Option<Name>) {
        let mut names = session.files.names();
        names.retain(|name| dataset::matches(mask, name));
        if let Some(name) = exact {
            let is_file =
                session.files.named(&name, Shape::default()).is_ok_and(|flat| flat.path.is_file());
            names = is_file.then(|| name.to_string()).into_iter().collect();
            if takes_type(self.params, "GENERATIONDATAGROUP")
                && dataset::owner(&self.entries, mask).is_none()
                && !session.files.generations_of(mask).is_empty()
            {
                self.heading("GDG BASE", mask);
            }
        }
        names.retain(|name| {
            takes_type(self.params, "NONVSAM") && dataset::owner(&self.entries, name).is_none()
        });
        names.iter().for_each(|name| self.heading("NONVSAM", name));
    }

    fn describe_entry(&mut self, session: &Session, entry: &Entry) {
        if !self.detailed {
            return;
        }
        let mut day = entry.attributes().and_then(|own| own.retain_until_day);
        let mut generations = Vec::new();
        let mut fields = match entry {
            Entry::Cluster(cluster) => {
                let log = cluster.log.map_or("(NULL)", |log| match log {
                    Recovery::None => "NONE",
                    Recovery::All => "ALL",
                    _ => "UNDO",
                });
                vec![
                    field("LOG", log),
                    field("LOGSTREAMID", cluster.log_stream.as_deref().unwrap_or("(NULL)")),
                ]
            }
            Entry::AlternateIndex(index) => {
                vec![either(index.upgrade, "UPGRADE", "NO"), either(index.built, "BUILT", "NOT-")]
            }
            Entry::Path(path) => {
                day = path.retain_until_day;
                vec![either(path.update, "UPDATE", "NO")]
            }
            Entry::GenerationGroup(group) => {
                generations = session.files.generations_of(&group.name);
                vec![
                    field("LIMIT", group.limit),
                    either(group.scratch, "SCRATCH", "NO"),
                    either(group.empty, "EMPTY", "NO"),
                ]
            }
            _ => Vec::new(),
        };
        fields.insert(0, field("EXPIRATION", date::show(day)));
        self.section("ATTRIBUTES", &fields, FIELDS_A_LINE);

        let is_related = |other: &&Entry| {
            parent(other) == Some(entry.name()) || parent(entry) == Some(other.name())
        };
        let related =
            self.entries.iter().filter(is_related).map(|other| (other.name(), label(other)));
        let files = generations.iter().map(|(_, name)| (name.as_str(), "NONVSAM"));
        let associations = entry.names().skip(1).zip(["DATA", "INDEX"]).chain(related).chain(files);
        self.section(
            "ASSOCIATIONS",
            &associations.map(|(name, label)| format!("{label:-<9}{name}")).collect::<Vec<_>>(),
            1,
        );
    }

    fn describe_data(&mut self, entry: &Entry, own: &Attributes, counts: &Statistics) {
        let (mut key, mut alternate) = (KeyField::default(), None);
        let mut words = vec![format!("SHROPTNS({},{})", own.share_options.0, own.share_options.1)];
        match entry {
            Entry::Cluster(cluster) => {
                words.push(String::from(match cluster.organization {
                    Organization::Esds => "NONINDEXED",
                    Organization::Rrds => "NUMBERED",
                    Organization::Linear => "LINEAR",
                    Organization::Direct => "BDAM",
                    _ => {
                        key = cluster.key;
                        "INDEXED"
                    }
                }));
                words.push(either(cluster.spanned, "SPANNED", "NON"));
            }
            Entry::AlternateIndex(index) => {
                // On z/OS an index record has five bytes before its key.
                (key, alternate) =
                    (KeyField { offset: 5, ..index.key }, Some(field("AXRKP", index.key.offset)));
                words.push(String::from(if index.unique { "UNIQKEY" } else { "NONUNIQKEY" }));
            }
            _ => {}
        }
        words.extend([either(own.reuse, "REUSE", "NO"), either(own.erase, "ERASE", "NO")]);
        words.extend(own.inhibit.then(|| "INH-UPDATE".into()));
        let sizes = [
            ("KEYLEN", key.length),
            ("RKP", key.offset),
            ("AVGLRECL", own.average_length),
            ("MAXLRECL", own.maximum_length),
            ("CISIZE", own.ci_size),
        ];
        let fields: Vec<_> =
            sizes.iter().map(|(name, size)| field(name, size)).chain(alternate).collect();
        self.section("ATTRIBUTES", &fields, FIELDS_A_LINE);
        self.lines.push(format!("       {}", words.join("     ")));
        let statistics = [
            field("REC-TOTAL", counts.records),
            field("REC-DELETED", counts.deleted),
            field("REC-INSERTED", counts.inserted),
            field("REC-UPDATED", counts.updated),
            field("REC-RETRIEVED", counts.retrieved),
            field("SPLITS-CI", counts.ci_splits),
        ];
        self.section("STATISTICS", &statistics, FIELDS_A_LINE);
        self.section(
            "ALLOCATION",
            &[field("HI-U-RBA", counts.high_used_rba), field("SPHERE-BYTES", counts.stored_bytes)],
            FIELDS_A_LINE,
        );
    }
}
