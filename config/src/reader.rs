//! Typed access to a TOML document, with errors that name the line and the key.

use crate::{PluginOptions, config_error};
use filectl_text::did_you_mean;
use filectl_types::{Error, Result};
use std::{collections::HashMap, ops::RangeInclusive, path::Path, sync::Arc, time::Duration};
use toml::de::{DeInteger, DeTable, DeValue};

/// Keeps deadlines far from overflowing the clock.
const LONGEST_DURATION: Duration = Duration::from_secs(365 * 24 * 3600);

pub(crate) struct Document<'a> {
    path: &'a Path,
    line_starts: Vec<usize>,
    root: DeValue<'a>,
}

/// A place in the document, which may hold no value. Every getter then gives `None`.
pub(crate) struct Item<'a> {
    document: &'a Document<'a>,
    keys: Vec<String>,
    /// Its own line, or else that of the nearest table around it.
    line: Option<usize>,
    value: Option<&'a DeValue<'a>>,
}

/// The line of every key, by its path in upper case.
#[derive(Clone, Debug)]
pub(crate) struct Places(Arc<HashMap<String, usize>>);

impl Places {
    pub(crate) fn line(&self, keys: &[&str]) -> Option<usize> {
        let line = |count| self.0.get(&keys[..count].join(".").to_uppercase()).copied();
        (1..=keys.len()).rev().find_map(line)
    }
}

pub(crate) fn place(path: &Path, line: Option<usize>, keys: &[impl AsRef<str>]) -> String {
    let mut place = path.display().to_string();
    place.extend(line.map(|line| format!(":{line}")));
    for (index, key) in keys.iter().enumerate() {
        place.push_str(if index == 0 { ": " } else { "." });
        place.extend(key.as_ref().escape_debug());
    }
    place
}

impl<'a> Document<'a> {
    pub(crate) fn parse(text: &'a str, path: &'a Path) -> Result<Self> {
        let ends = text.match_indices('\n').map(|(at, _)| at + 1);
        let line_starts = [0].into_iter().chain(ends).collect();
        let document = Self { path, line_starts, root: DeValue::Boolean(false) };
        match DeTable::parse(text) {
            Ok(table) => Ok(Self { root: DeValue::Table(table.into_inner()), ..document }),
            Err(error) => {
                let at = error.span().map_or(0, |span| span.start);
                let line = document.line_at(at);
                let source = text.lines().nth(line - 1).unwrap_or_default().trim();
                let source: String = source.chars().filter(|c| !c.is_control()).take(80).collect();
                let hint = if source.contains(['“', '”', '‘', '’', '\u{A0}']) {
                    "; use straight quotes and plain blanks"
                } else {
                    ""
                };
                let (name, cause) = (path.display(), error.message().trim());
                Err(config_error(format!("{name}:{line}: {cause}, in `{source}`{hint}")))
            }
        }
    }

    fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    pub(crate) fn root(&'a self) -> Item<'a> {
        Item { document: self, keys: Vec::new(), line: None, value: Some(&self.root) }
    }

    pub(crate) fn places(&'a self) -> Places {
        let (mut lines, mut pending) = (HashMap::new(), vec![self.root()]);
        while let Some(item) = pending.pop() {
            lines.extend(item.line.map(|line| (item.keys.join(".").to_uppercase(), line)));
            pending.extend(item.children());
        }
        Places(Arc::new(lines))
    }
}

impl<'a> Item<'a> {
    /// The last key of its path.
    pub(crate) fn key(&self) -> &str {
        self.keys.last().map_or("", String::as_str)
    }

    pub(crate) fn error(&self, cause: impl std::fmt::Display) -> Error {
        config_error(format!("{}: {cause}", place(self.document.path, self.line, &self.keys)))
    }

    fn child(&self, key: &str, found: Option<(usize, &'a DeValue<'a>)>) -> Self {
        Self {
            document: self.document,
            keys: self.keys.iter().cloned().chain([key.to_owned()]).collect(),
            line: found.map(|(offset, _)| self.document.line_at(offset)).or(self.line),
            value: found.map(|(_, value)| value),
        }
    }

    /// What a table or an array holds, in the order of the file.
    fn children(&self) -> Vec<Self> {
        let mut children: Vec<_> = match self.value {
            Some(DeValue::Table(table)) => table.keys().map(|k| self.get(k.get_ref())).collect(),
            Some(DeValue::Array(array)) => (array.iter().enumerate())
                .map(|(i, v)| self.child(&i.to_string(), Some((v.span().start, v.get_ref()))))
                .collect(),
            _ => Vec::new(),
        };
        children.sort_by_key(|child| child.line);
        children
    }

    pub(crate) fn get(&self, key: &str) -> Self {
        let found = self.value.and_then(|value| value.as_table()?.get_key_value(key));
        self.child(key, found.map(|(key, value)| (key.span().start, value.get_ref())))
    }

    fn typed<T>(
        &self,
        wanted: &str,
        convert: impl FnOnce(&'a DeValue<'a>) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(value) = self.value else { return Ok(None) };
        let found = match value {
            DeValue::String(text) => format!("{text:?}"),
            DeValue::Integer(number) => number.to_string(),
            DeValue::Boolean(flag) => flag.to_string(),
            DeValue::Array(_) => "an array".into(),
            other => format!("a {}", other.type_str()),
        };
        convert(value)
            .map(Some)
            .ok_or_else(|| self.error(format!("expected {wanted}, not {found}")))
    }

    /// The entries of a table whose keys are the user's own.
    pub(crate) fn entries(&self) -> Result<Vec<Self>> {
        self.typed("a table", DeValue::as_table).map(|_| self.children())
    }

    /// Checks that this is a table with no keys but these.
    pub(crate) fn expect_keys(&self, known: &[&str]) -> Result<()> {
        let Some(unknown) = self.entries()?.into_iter().find(|e| !known.contains(&e.key())) else {
            return Ok(());
        };
        let table = Self { line: unknown.line, keys: self.keys.clone(), ..*self };
        Err(table.unknown("key", unknown.key(), known))
    }

    fn unknown(&self, what: &str, word: &str, known: &[&str]) -> Error {
        let mut advice = did_you_mean(word, known.iter().copied());
        if advice.is_empty() {
            advice = format!("; expected one of {}", known.join(", "));
        }
        self.error(format!("unknown {what} `{}`{advice}", word.escape_debug()))
    }

    pub(crate) fn array(&self, wanted: &str) -> Result<Option<Vec<Self>>> {
        self.typed(wanted, |value| value.is_array().then(|| self.children()))
    }

    pub(crate) fn flag(&self) -> Result<Option<bool>> {
        self.typed("true or false", DeValue::as_bool)
    }

    pub(crate) fn text(&self) -> Result<Option<&'a str>> {
        self.typed("a string in quotes", DeValue::as_str)
    }

    /// A string that is not empty, without the blanks around it.
    pub(crate) fn word(&self) -> Result<Option<&'a str>> {
        match self.text()?.map(str::trim) {
            Some("") => Err(self.error("must not be empty")),
            Some(word) if word.contains(char::is_control) => {
                Err(self.error("must not hold control characters"))
            }
            word => Ok(word),
        }
    }

    pub(crate) fn required_word(&self) -> Result<&'a str> {
        self.word()?.ok_or_else(|| self.error("this setting is required"))
    }

    /// The value paired with the word, in any letter case.
    pub(crate) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<Option<T>> {
        let Some(word) = self.word()? else { return Ok(None) };
        let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
        chosen.map(|&(_, value)| Some(value)).ok_or_else(|| self.unknown("value", word, &names))
    }

    pub(crate) fn number(&self, range: RangeInclusive<u32>) -> Result<Option<u32>> {
        self.typed(&format!("a number from {} to {}", range.start(), range.end()), |value| {
            u32::try_from(integer(value.as_integer()?)?).ok().filter(|n| range.contains(n))
        })
    }

    /// A number of bytes, bare or with a unit.
    pub(crate) fn size(&self, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let size = self.typed("a size such as \"256MiB\"", |value| match value {
            DeValue::Integer(number) => u64::try_from(integer(number)?).ok(),
            other => other.as_str()?.trim().parse().ok().map(|size: bytesize::ByteSize| size.0),
        })?;
        match size {
            Some(size) if !range.contains(&size) => {
                let [low, high] = [*range.start(), *range.end()].map(bytesize::ByteSize);
                Err(self.error(format!("{size} bytes is not between {low:.0} and {high:.0}")))
            }
            size => Ok(size),
        }
    }

    pub(crate) fn duration(&self) -> Result<Option<Duration>> {
        self.typed("a time from \"1ms\" to \"365d\", such as \"30s\"", |value| {
            let duration = humantime::parse_duration(value.as_str()?.trim()).ok()?;
            (Duration::from_millis(1)..=LONGEST_DURATION).contains(&duration).then_some(duration)
        })
    }

    pub(crate) fn options(&self) -> Result<PluginOptions> {
        self.entries()?.iter().map(|entry| Ok((entry.key().to_owned(), entry.json()?))).collect()
    }

    fn json(&self) -> Result<serde_json::Value> {
        match self.value {
            Some(DeValue::Table(_)) => self.options().map(Into::into),
            Some(DeValue::Array(_)) => self.children().iter().map(Self::json).collect(),
            _ => self
                .typed("a finite number of at most 64 bits", |value| match value {
                    DeValue::Integer(number) => integer(number).map(Into::into),
                    DeValue::Float(number) => {
                        serde_json::Number::from_f64(number.as_str().parse().ok()?).map(Into::into)
                    }
                    DeValue::Boolean(flag) => Some((*flag).into()),
                    DeValue::Datetime(time) => Some(time.to_string().into()),
                    other => other.as_str().map(Into::into),
                })
                .map(Option::unwrap_or_default),
        }
    }
}

fn integer(number: &DeInteger<'_>) -> Option<i64> {
    i64::from_str_radix(number.as_str(), number.radix()).ok()
}
