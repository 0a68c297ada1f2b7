//! What a name stands for: an entry of the catalog, or a flat file.

use crate::deck::{Card, Failure};
use crate::syntax::Literal;
use filectl_client::catalog::{AlternateIndex, Cluster, Entry, KeyField, Organization, check_name};
use filectl_client::{Error, ErrorKind, Region, Result};
use filectl_records::Format;
use filectl_text::fits_stars;
use std::{fmt, path::PathBuf};

/// A data set name that has been checked, so that it can be a file's name and no path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Name {
    base: String,
    pub(crate) part: Part,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Whole,
    Member(String),
    /// Relative to the latest.
    Generation(i16),
}

/// Checks a name, and points out a placeholder or a symbol that was left in it.
pub(crate) fn check(name: &str) -> Result<(), String> {
    check_name(name).map_err(|cause| {
        let hint = if name.contains('&') {
            "; give the symbol a value with SET or --set"
        } else if name.contains(['<', '{', '%']) || name.matches('@').count() > 1 {
            "; is it a placeholder that was never filled in?"
        } else {
            ""
        };
        format!("`{name}` is no data set name: {cause}{hint}")
    })
}

/// A name as a command gives it, without a password.
pub(crate) fn spelled(value: &Literal) -> &str {
    match value.text().split_once('/') {
        Some((name, password)) if check_name(name).is_ok() && !password.contains(['/', '.']) => {
            name
        }
        _ => value.text(),
    }
}

impl Name {
    pub(crate) fn new(text: &str) -> Result<Self, String> {
        let (base, part) = match text.strip_suffix(')').and_then(|text| text.split_once('(')) {
            None => (text, Part::Whole),
            Some((base, part)) => match part.parse::<i16>() {
                Ok(generation @ -255..=255) => (base, Part::Generation(generation)),
                _ if check_name(part).is_ok() && !part.contains('.') => {
                    (base, Part::Member(part.into()))
                }
                _ => {
                    return Err(format!(
                        "`{part}` in `{text}` is neither a member nor a generation"
                    ));
                }
            },
        };
        check(base).map(|()| Self { base: base.into(), part })
    }

    pub(crate) fn of(value: &Literal) -> Result<Self, Failure> {
        Self::new(spelled(value)).map_err(|cause| Failure::new("IDC3203I", cause))
    }

    pub(crate) fn base(&self) -> &str {
        &self.base
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.part {
            Part::Whole => f.write_str(&self.base),
            Part::Member(member) => write!(f, "{}({member})", self.base),
            Part::Generation(generation) => write!(f, "{}({generation:+})", self.base),
        }
    }
}

/// A cluster, as one name of its sphere shows it.
#[derive(Clone, Debug)]
pub(crate) struct Vsam {
    /// The cluster, alternate index or path.
    pub(crate) name: String,
    pub(crate) base: Cluster,
    pub(crate) index: Option<AlternateIndex>,
}

/// The entry that has this name, or a component of it.
pub(crate) fn owner<'a>(entries: &'a [Entry], name: &str) -> Option<&'a Entry> {
    entries.iter().find(|entry| entry.names().any(|own| own == name))
}

/// The catalog, after creating any BDAM data set of these names that a file has yet to. For one
/// name that is in it, this is only that name's home, so that another home's loss does not matter.
pub(crate) fn entries_with(region: &Region, names: &[String]) -> Result<Vec<Entry>> {
    if let [name] = names {
        let near = region.catalog().entries_beside(name)?;
        if owner(&near, name).is_some() {
            return Ok(near);
        }
    }
    let entries = region.catalog().entries()?;
    let missing: Vec<_> = names.iter().filter(|name| owner(&entries, name).is_none()).collect();
    if missing.is_empty() {
        return Ok(entries);
    }
    for file in
        region.files()?.iter().filter(|file| file.organization == Some(Organization::Direct))
    {
        if let Some(name) = file.dsname.as_ref().filter(|name| missing.contains(name)) {
            region.catalog().verify(name)?;
        }
    }
    region.catalog().entries()
}

impl Vsam {
    pub(crate) fn find(entries: &[Entry], name: &str) -> Option<Self> {
        let named = owner(entries, name)?;
        let entry =
            if let Entry::Path(path) = named { owner(entries, &path.entry)? } else { named };
        let index = if let Entry::AlternateIndex(index) = entry { Some(index) } else { None };
        match index.map_or(Some(entry), |index| owner(entries, &index.base))? {
            Entry::Cluster(base) => {
                Some(Self { name: named.name().into(), base: base.clone(), index: index.cloned() })
            }
            _ => None,
        }
    }

    /// As `find`, for a name that the user typed on the command line.
    pub(crate) fn named(region: &Region, name: &str) -> Result<Self> {
        let entries = &entries_with(region, &[name.to_ascii_uppercase()])?;
        Self::find(entries, &name.to_ascii_uppercase())
            .ok_or_else(|| Error::new(ErrorKind::NotFound, missing(entries, name)))
    }

    pub(crate) fn prime_key(&self) -> Option<KeyField> {
        (self.base.organization == Organization::Ksds).then_some(self.base.key)
    }

    /// The key in whose order it is read.
    pub(crate) fn key(&self) -> Option<KeyField> {
        self.index.as_ref().map(|index| index.key).or(self.prime_key())
    }

    /// Whether it is read in the order of this kind of base cluster.
    pub(crate) fn is(&self, organization: Organization) -> bool {
        self.index.is_none() && self.base.organization == organization
    }
}

pub(crate) fn missing(entries: &[Entry], name: &str) -> String {
    if let Some(Entry::GenerationGroup(_)) = owner(entries, name) {
        return format!("{name} is a generation data group, whose generations are flat files");
    }
    format!(
        "{name} is not in the catalog{}",
        filectl_text::did_you_mean(name, entries.iter().map(Entry::name))
    )
}

/// What is known of a flat file's records.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shape {
    pub(crate) format: Option<Format>,
    /// The length that the user gave on the command line.
    pub(crate) given_length: Option<usize>,
    /// The length from the DD, or with which the file was written.
    pub(crate) length: Option<usize>,
    /// The format comes from RECFM=V, which does not say whether the BDWs were kept.
    pub(crate) maybe_blocked: bool,
    pub(crate) as_is: bool,
}

impl Shape {
    /// With what it leaves open taken from `other`.
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            format: self.format.or(other.format),
            given_length: self.given_length.or(other.given_length),
            length: self.length.or(other.length),
            maybe_blocked: if self.format.is_some() {
                self.maybe_blocked
            } else {
                other.maybe_blocked
            },
            as_is: self.as_is || other.as_is,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Flat {
    /// `-` is standard input or output.
    pub(crate) path: PathBuf,
    pub(crate) shape: Shape,
    pub(crate) append: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum DataSet {
    Vsam(Box<Vsam>),
    Flat(Flat),
    InStream(Vec<Card>),
    /// DD DUMMY.
    Dummy,
    /// DD SYSOUT.
    Listing,
}

/// Whether `name` fits a generic name. `*` is a qualifier; in a mask it is also part of one, `**`
/// is any number of qualifiers, and `%` is a character.
pub(crate) fn matches(pattern: &str, name: &str) -> bool {
    let [pattern, name] =
        [pattern, name].map(|text| text.split('.').map(str::as_bytes).collect::<Vec<_>>());
    fits_stars(
        &pattern,
        &name,
        |piece| *piece == b"**",
        |piece, qualifier| {
            fits_stars(piece, qualifier, |&c| c == b'*', |&c, &d| c == b'%' || c == d)
        },
    )
}

/// Checks a name that may be generic, and says whether it is.
pub(crate) fn is_generic(pattern: &str, mask: bool) -> Result<bool, Failure> {
    if !pattern.contains(['*', '%']) {
        return Ok(false);
    }
    let bad = |cause: &str| Err(Failure::new("IDC3203I", format!("`{pattern}` {cause}")));
    if check_name(&pattern.replace("**", "*").replace(['*', '%'], "A")).is_err() {
        bad("is no generic name")
    } else if !mask
        && pattern.split('.').any(|qualifier| qualifier != "*" && qualifier.contains(['*', '%']))
    {
        bad("is a mask; without MASK, only a whole qualifier may be *")
    } else {
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generic_names() {
        let names = ["A", "A.B", "A.BC", "A.B.C", "A.X.Y.C"];
        let found = |pattern| {
            names.into_iter().filter(|name| matches(pattern, name)).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(found("A.*"), "A.B A.BC");
        assert_eq!(found("A.*.C"), "A.B.C");
        assert_eq!(found("A.**.C"), "A.B.C A.X.Y.C");
        assert_eq!(found("A.**"), names.join(" "));
        assert_eq!(found("A.B%"), "A.BC");
        assert_eq!(found("A.B*"), "A.B A.BC");
    }

    #[test]
    fn a_name_is_never_a_path() {
        for name in ["../A", "/A", "A/B", "..", "A(../B)", "A(..)", "A(B/C)", "", "-", "A\0"] {
            assert!(Name::new(name).is_err(), "{name}");
        }
    }
}
