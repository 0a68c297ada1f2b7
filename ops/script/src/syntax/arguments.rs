//! The options of one command, checked against its verb, and their values.

use super::SyntaxError;
use super::lexer::{Kind, Value, Word};
use super::verbs::{Keyword, Takes, VERBS, Verb};
use crate::statement::{Action, Operand, Statement};
use filectl_text::{CodePage, did_you_mean};
use std::{borrow::Cow, fmt::Display, ops::RangeInclusive, str::FromStr};

type Result<T> = std::result::Result<T, SyntaxError>;

pub(super) struct Arguments<'a> {
    pub verb: &'static Verb,
    verb_at: usize,
    given: Vec<Given<'a>>,
    page: CodePage,
}

/// An option, under its proper name.
pub(super) struct Given<'a> {
    pub name: &'static str,
    group: usize,
    at: usize,
    pub value: Option<&'a Value<'a>>,
}

impl<'a> Arguments<'a> {
    pub(super) fn check(
        verb: &'static Verb,
        verb_at: usize,
        words: &'a [Word<'a>],
        page: CodePage,
    ) -> Result<Self> {
        let mut given: Vec<Given<'a>> = Vec::with_capacity(words.len());
        for word in words {
            let (group, keyword) = look_up(verb, word)?;
            let option =
                Given { name: keyword.name, group, at: word.at, value: word.value.as_ref() };
            match (keyword.takes, option.value) {
                (Takes::Nothing, Some(_)) => return Err(option.error("takes no value")),
                (Takes::Value, None) => return Err(option.error("needs a value in parentheses")),
                _ => {}
            }
            match given.iter().find(|earlier| earlier.group == group) {
                Some(same) if same.name == option.name => {
                    return Err(option.error("is given twice"));
                }
                Some(rival) => return Err(option.conflict(rival.name)),
                None => given.push(option),
            }
        }
        Ok(Self { verb, verb_at, given, page })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Given<'a>> {
        self.given.iter()
    }

    pub(super) fn get(&self, name: &str) -> Option<&Given<'a>> {
        self.iter().find(|option| option.name == name)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub(super) fn require(&self, name: &str) -> Result<&Given<'a>> {
        self.get(name).ok_or_else(|| self.error(&format!("needs {name}")))
    }

    /// Refuses the option `name` beside any of `rivals`.
    pub(super) fn exclude(&self, name: &str, rivals: &[&str]) -> Result<()> {
        match (self.get(name), rivals.iter().find(|rival| self.has(rival))) {
            (Some(option), Some(rival)) => Err(option.conflict(rival)),
            _ => Ok(()),
        }
    }

    /// An error that starts with the verb.
    pub(super) fn error(&self, cause: &str) -> SyntaxError {
        SyntaxError::new(self.verb_at, format!("{} {cause}", self.verb.name))
    }

    pub(super) fn statement(
        &self,
        verb: &'static str,
        eibfn: u16,
        action: Action,
    ) -> Result<Statement> {
        let file = self.get("FILE").map(Given::name_value).transpose()?.unwrap_or_default();
        let handled = self.has("NOHANDLE") || self.has("RESP");
        Ok(Statement { verb, eibfn, file, action, handled })
    }

    /// The bytes of a literal, or the variable that will hold them.
    pub(super) fn operand(&self, option: &Given<'_>) -> Result<Operand> {
        match (option.kind(), option.text()) {
            (Some(Kind::Hex(bytes)), _) => Ok(Operand::Bytes(bytes.clone())),
            (Some(Kind::Variable(name)), _) => Ok(Operand::Variable(name.to_uppercase())),
            (_, text) => (self.page.encode(&text.unwrap_or_default()).map(Operand::Bytes))
                .map_err(|error| option.value_error(&format!("cannot be converted: {error}"))),
        }
    }
}

fn look_up(verb: &Verb, word: &Word<'_>) -> Result<(usize, &'static Keyword)> {
    if let Some(found) = verb.keywords().find(|(_, keyword)| keyword.is(word.name)) {
        return Ok(found);
    }
    let name = word.name.to_ascii_uppercase();
    let shortens = |keyword: &Keyword| {
        verb.abbreviates
            && keyword.spellings().any(|spelling| spelling.starts_with(&name))
            && keyword.takes != if word.value.is_some() { Takes::Nothing } else { Takes::Value }
    };
    let cause = match *verb.keywords().filter(|(_, k)| shortens(k)).collect::<Vec<_>>() {
        [only] => return Ok(only),
        // As with UPD for UPDATABLE and UPDATE, which mean the same.
        [first, second] if first.0 == second.0 && second.1.takes == Takes::Either => {
            return Ok(first);
        }
        [(_, one), (_, other), ..] => format!("`{name}` could be {} or {}", one.name, other.name),
        [] if VERBS.iter().flat_map(Verb::keywords).any(|(_, keyword)| keyword.name == name) => {
            format!("{} does not take {name}", verb.name)
        }
        [] => {
            let advice = did_you_mean(&name, verb.keywords().flat_map(|(_, k)| k.spellings()));
            format!("unknown option `{}` of {}{advice}", word.name, verb.name)
        }
    };
    Err(SyntaxError::new(word.at, cause))
}

impl Given<'_> {
    /// An error that starts with the option's name.
    pub(super) fn error(&self, cause: &str) -> SyntaxError {
        SyntaxError::new(self.at, format!("{} {cause}", self.name))
    }

    pub(super) fn value_error(&self, cause: &str) -> SyntaxError {
        SyntaxError { at: self.value.map_or(self.at, |value| value.at), ..self.error(cause) }
    }

    fn conflict(&self, rival: &str) -> SyntaxError {
        self.error(&format!("conflicts with {rival}"))
    }

    pub(super) fn kind(&self) -> Option<&Kind<'_>> {
        self.value.map(|value| &value.kind)
    }

    fn text(&self) -> Option<Cow<'_, str>> {
        match *self.kind()? {
            Kind::Text { raw, quote } if raw.contains(quote) => {
                Some(raw.replace(&String::from_iter([quote; 2]), &quote.to_string()).into())
            }
            Kind::Text { raw, .. } | Kind::Bare(raw) => Some(raw.into()),
            _ => None,
        }
    }

    /// A name, bare or in quotes, in upper case. It is empty if the option has no value.
    pub(super) fn name_value(&self) -> Result<String> {
        let name = self.text().unwrap_or_default().trim().to_ascii_uppercase();
        if self.value.is_some() && (name.is_empty() || name.contains(char::is_control)) {
            return Err(self.value_error("takes a name"));
        }
        Ok(name)
    }

    pub(super) fn variable(&self) -> Option<String> {
        match self.kind()? {
            Kind::Variable(name) => Some(name.to_uppercase()),
            _ => None,
        }
    }

    pub(super) fn number<T>(&self, range: RangeInclusive<T>) -> Result<T>
    where
        T: FromStr + PartialOrd + Display,
    {
        let number = match self.kind() {
            Some(Kind::Bare(digits)) => digits.parse().ok().filter(|n| range.contains(n)),
            _ => None,
        };
        let (low, high) = (range.start(), range.end());
        number.ok_or_else(|| self.value_error(&format!("takes a number from {low} to {high}")))
    }
}
