//! A command's parameters, checked against its keyword table.

use super::keywords::{Keyword, Shape, Table};
use super::lexer::{Kind, Literal, Token};
use crate::deck::{At, Failure};
use filectl_text::did_you_mean;

const MAX_DEPTH: usize = 6;

/// A value, a list in parentheses, or a value followed by a list.
struct Item {
    at: At,
    value: Option<Literal>,
    list: Option<Vec<Item>>,
}

fn items(
    tokens: &mut std::slice::Iter<Token>,
    opened: Option<&At>,
    depth: usize,
) -> Result<Vec<Item>, Failure> {
    let mut found: Vec<Item> = Vec::new();
    while let Some(token @ Token { kind, at }) = tokens.next() {
        match kind {
            Kind::Literal(value) => {
                found.push(Item { at: at.clone(), value: Some(value.clone()), list: None })
            }
            Kind::Open if depth == MAX_DEPTH => {
                return Err(at.fail(
                    "IDC3208I",
                    format!("parentheses are nested more than {MAX_DEPTH} deep"),
                ));
            }
            Kind::Open => {
                let list = Some(items(tokens, Some(at), depth + 1)?);
                match found.last_mut() {
                    Some(last) if last.list.is_none() => last.list = list,
                    _ => found.push(Item { at: at.clone(), value: None, list }),
                }
            }
            Kind::Close if opened.is_some() => return Ok(found),
            _ => return Err(token.unexpected()),
        }
    }
    let cause = "this ( is not closed; does a line of the command lack its - at the end?";
    opened.map_or(Ok(found), |at| Err(at.fail("IDC3209I", cause)))
}

impl Item {
    /// A name may have a member or a generation in parentheses.
    fn into_value(self, owner: &str) -> Result<Literal, Failure> {
        match (self.value, self.list.as_deref()) {
            (Some(value), None) => Ok(value),
            (
                Some(Literal::Word(name)),
                Some([Item { value: Some(Literal::Word(member)), list: None, .. }]),
            ) => Ok(Literal::Word(format!("{name}({member})"))),
            _ => Err(self.at.fail("IDC3205I", format!("{owner} takes no list within its list"))),
        }
    }
}

/// A keyword that was given, with its values.
pub(crate) struct Param {
    pub(crate) keyword: &'static Keyword,
    pub(crate) at: At,
    pub(crate) values: Vec<Literal>,
    pub(crate) inner: Params,
}

impl Param {
    pub(crate) fn name(&self) -> &'static str {
        self.keyword.name()
    }

    /// The first value. Its shape ensures that there is one.
    pub(crate) fn text(&self) -> &str {
        self.values.first().map_or("", Literal::text)
    }

    /// The value at `index` of a keyword that takes numbers, or the last before it.
    pub(crate) fn number(&self, index: usize) -> u64 {
        self.values.get(index).or(self.values.last()).and_then(Literal::number).unwrap_or(0)
    }

    pub(crate) fn size(&self, index: usize) -> Result<u32, Failure> {
        u32::try_from(self.number(index)).map_err(|_| self.invalid("has a value that is too large"))
    }

    pub(crate) fn invalid(&self, cause: impl std::fmt::Display) -> Failure {
        self.at.fail("IDC3203I", format!("{} {cause}", self.name()))
    }

    fn new(keyword: &'static Keyword, item: Item) -> Result<Self, Failure> {
        let mut param = Self { keyword, at: item.at, values: Vec::new(), inner: Params::default() };
        let (least, most) = match (keyword.shape, item.list.is_some()) {
            (Shape::Flag, false) | (Shape::Anything, _) => return Ok(param),
            (Shape::Flag, true) => return Err(param.invalid("takes no value")),
            (_, false) => return Err(param.invalid("needs a value in parentheses")),
            (Shape::Group(table), true) => {
                param.inner = Params::check(item.list.unwrap_or_default(), keyword.name(), table)?;
                return Ok(param);
            }
            (Shape::Numbers(least, most) | Shape::Values(least, most), true) => (least, most),
        };
        param.values = item
            .list
            .into_iter()
            .flatten()
            .map(|item| item.into_value(keyword.name()))
            .collect::<Result<_, _>>()?;
        if !(least..=most).contains(&param.values.len()) {
            let wanted =
                if least == most { least.to_string() } else { format!("{least} to {most}") };
            return Err(
                param.invalid(format!("has {} values, but takes {wanted}", param.values.len()))
            );
        }
        match param.values.iter().find(|value| value.number().is_none()) {
            Some(value) if matches!(keyword.shape, Shape::Numbers(..)) => {
                Err(param.invalid(format!("needs a number, not `{value}`")))
            }
            _ => Ok(param),
        }
    }
}

#[derive(Default)]
pub(crate) struct Params {
    /// The positional names of DELETE and ALTER.
    pub(crate) names: Vec<Literal>,
    given: Vec<Param>,
}

impl Params {
    /// Reads what follows the verb: up to `most_names` names, if that is above 0, then keywords.
    pub(crate) fn parse(
        tokens: &[Token],
        verb: &str,
        most_names: usize,
        table: Table,
    ) -> Result<Self, Failure> {
        let mut items = items(&mut tokens.iter(), None, 0)?;
        let mut names = Vec::new();
        if most_names > 0 {
            let listed = match (!items.is_empty()).then(|| items.remove(0)) {
                Some(Item { value: None, list, .. }) => list.unwrap_or_default(),
                first => first.into_iter().collect(),
            };
            names =
                listed.into_iter().map(|item| item.into_value(verb)).collect::<Result<_, _>>()?;
            if !(1..=most_names).contains(&names.len()) {
                let wanted = if most_names == 1 {
                    "one name".into()
                } else {
                    format!("1 to {most_names} names")
                };
                return Err(Failure::new("IDC3214I", format!("{verb} needs {wanted}")));
            }
        }
        Ok(Self { names, ..Self::check(items, verb, table)? })
    }

    fn check(items: Vec<Item>, owner: &str, table: Table) -> Result<Self, Failure> {
        let keywords = || table.iter().copied().flatten();
        let mut params = Self::default();
        for item in items {
            let word = item.value.as_ref().map_or("(".into(), Literal::to_string);
            let Some(keyword) = keywords().find(|keyword| keyword.is(&word)) else {
                let hint = did_you_mean(&word, keywords().map(Keyword::name));
                return Err(item
                    .at
                    .fail("IDC3211I", format!("`{word}` is not a keyword of {owner}{hint}")));
            };
            if let Some(earlier) = params.get(keyword.family()) {
                let (earlier, name) = (earlier.name(), keyword.name());
                let cause = if earlier == name {
                    "is given twice".into()
                } else {
                    format!("conflicts with {earlier}")
                };
                return Err(item.at.fail("IDC3212I", format!("{name} {cause}")));
            }
            params.given.push(Param::new(keyword, item)?);
        }
        Ok(params)
    }

    /// The keyword of this name, or the one given of this family.
    pub(crate) fn get(&self, family: &str) -> Option<&Param> {
        self.given.iter().find(|param| param.keyword.family() == family)
    }

    pub(crate) fn need(&self, family: &str) -> Result<&Param, Failure> {
        self.get(family)
            .ok_or_else(|| Failure::new("IDC3214I", format!("the command needs {family}")))
    }

    /// Whether the family's own keyword was given, or its opposite.
    pub(crate) fn switch(&self, family: &str) -> Option<bool> {
        self.get(family).map(|param| param.name() == family)
    }

    pub(crate) fn is_on(&self, family: &str) -> bool {
        self.switch(family) == Some(true)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Param> {
        self.given.iter()
    }

    /// The names of the keywords that have no effect, at every level.
    pub(crate) fn idle(&self) -> Vec<&'static str> {
        let own = |param: &Param| {
            param.keyword.idle.then(|| param.name()).into_iter().chain(param.inner.idle())
        };
        self.given.iter().flat_map(own).collect()
    }
}
