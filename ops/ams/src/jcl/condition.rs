//! COND and IF.

use super::operands::list;
use crate::syntax::Comparison;

const MAX_DEPTH: usize = 15;

/// The steps that have run, with their codes.
pub(super) type History = [(String, u8)];

/// Finds the full name of an earlier step.
pub(super) type Resolver<'a> = &'a dyn Fn(&str) -> Result<String, String>;

/// Whether `name` is this step's, or that of the step that called its procedure.
pub(super) fn is_named(step: &str, name: &str) -> bool {
    step.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// The codes of one step, or of all.
fn codes<'a>(history: &'a History, step: Option<&'a str>) -> impl Iterator<Item = u64> + 'a {
    history
        .iter()
        .filter(move |(own, _)| step.is_none_or(|name| is_named(own, name)))
        .map(|(_, code)| (*code).into())
}

#[derive(Clone, Default)]
pub(super) struct Cond {
    tests: Vec<(u64, Comparison, Option<String>)>,
    /// ONLY after an abend, which no step here has.
    only: bool,
}

impl Cond {
    pub(super) fn parse(value: Option<&str>, resolve: Resolver) -> Result<Self, String> {
        let (mut cond, mut items) = (Self::default(), value.map(list).unwrap_or_default());
        if items.first().is_some_and(|first| first.parse::<u64>().is_ok()) {
            items = value.into_iter().collect();
        }
        for item in items {
            let bad = || {
                format!(
                    "`{item}` in COND should be (code,operator), (code,operator,step), EVEN or ONLY"
                )
            };
            match list(item)[..] {
                ["EVEN"] => {}
                ["ONLY"] => cond.only = true,
                [code, operator, ref step @ ..] if step.len() < 2 => {
                    let (comparison, _) = Comparison::split(operator)
                        .filter(|(_, rest)| rest.is_empty())
                        .ok_or_else(bad)?;
                    let step = step.first().map(|step| resolve(step)).transpose()?;
                    cond.tests.push((code.parse().map_err(|_| bad())?, comparison, step));
                }
                _ => return Err(bad()),
            }
        }
        Ok(cond)
    }

    pub(super) fn bypasses(&self, history: &History) -> bool {
        let holds = |(code, comparison, step): &(u64, Comparison, Option<String>)| {
            codes(history, step.as_deref()).any(|own| comparison.holds(*code, own))
        };
        self.only || self.tests.iter().any(holds)
    }
}

pub(super) enum Expression {
    Code(Option<String>, Comparison, u64),
    Ran(String),
    Abended,
    Not(Box<Expression>),
    /// Terms, each after AND (true) or OR, from left to right.
    Chain(Vec<(bool, Expression)>),
}

impl Expression {
    pub(super) fn parse(text: &str, resolve: Resolver) -> Result<Self, String> {
        let mut reader = Reader { rest: text, resolve };
        let expression = reader.chain(0)?;
        if reader.rest.trim().is_empty() { Ok(expression) } else { Err(reader.bad()) }
    }

    pub(super) fn holds(&self, history: &History) -> bool {
        match self {
            Self::Code(step, comparison, value) => {
                let highest = codes(history, step.as_deref()).max().or(step.is_none().then_some(0));
                highest.is_some_and(|code| comparison.holds(code, *value))
            }
            Self::Ran(step) => codes(history, Some(step)).next().is_some(),
            Self::Abended => false,
            Self::Not(inner) => !inner.holds(history),
            Self::Chain(terms) => terms.iter().fold(false, |so_far, (and, term)| match and {
                true => so_far && term.holds(history),
                false => so_far || term.holds(history),
            }),
        }
    }
}

struct Reader<'a> {
    rest: &'a str,
    resolve: Resolver<'a>,
}

impl<'a> Reader<'a> {
    fn bad(&self) -> String {
        format!("IF cannot be read from `{}`", self.rest.trim())
    }

    fn take(&mut self, spellings: &[&str]) -> bool {
        spellings
            .iter()
            .find_map(|spelling| self.rest.trim_start().strip_prefix(spelling))
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn word(&mut self) -> &'a str {
        let text = self.rest.trim_start();
        let word;
        (word, self.rest) = text.split_at(
            text.bytes().take_while(|b| b.is_ascii_alphanumeric() || b"@#$.".contains(b)).count(),
        );
        word
    }

    fn chain(&mut self, depth: usize) -> Result<Expression, String> {
        let mut terms = vec![(false, self.term(depth)?)];
        loop {
            let and = self.take(&["&", "AND"]);
            if !and && !self.take(&["|", "OR"]) {
                return Ok(Expression::Chain(terms));
            }
            terms.push((and, self.term(depth)?));
        }
    }

    fn term(&mut self, depth: usize) -> Result<Expression, String> {
        if depth > MAX_DEPTH {
            return Err(format!("the expression is nested more than {MAX_DEPTH} deep"));
        } else if self.take(&["¬", "^", "!"]) {
            return Ok(Expression::Not(self.term(depth + 1)?.into()));
        } else if self.take(&["("]) {
            let inner = self.chain(depth + 1)?;
            return if self.take(&[")"]) { Ok(inner) } else { Err(self.bad()) };
        }
        let (bad, word) = (self.bad(), self.word());
        let (step, keyword) =
            word.rsplit_once('.').map_or((None, word), |(step, keyword)| (Some(step), keyword));
        let step = step.map(self.resolve).transpose()?;
        let test = Comparison::split(self.rest.trim_start()).map(|(comparison, rest)| {
            self.rest = rest;
            (comparison, self.word())
        });
        let subject = match (keyword, step, test) {
            ("NOT", None, None) => return Ok(Expression::Not(self.term(depth + 1)?.into())),
            ("RC", step, Some((comparison, value))) => {
                return Ok(Expression::Code(step, comparison, value.parse().or(Err(bad))?));
            }
            ("ABENDCC", _, Some(_)) => return Ok(Expression::Abended),
            ("ABEND", ..) => Expression::Abended,
            ("RUN", Some(step), _) => Expression::Ran(step),
            _ => return Err(bad),
        };
        match test {
            None => Ok(subject),
            Some((comparison, value @ ("TRUE" | "FALSE")))
                if comparison.holds(1, (value == "TRUE").into()) =>
            {
                Ok(subject)
            }
            Some((_, "TRUE" | "FALSE")) => Ok(Expression::Not(subject.into())),
            Some(_) => Err(bad),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn history() -> [(String, u8); 3] {
        [("A".into(), 0), ("P.X".into(), 4), ("P.Y".into(), 8)]
    }

    #[test]
    fn cond_bypasses_when_any_test_holds() {
        let bypasses = |value| {
            Cond::parse(Some(value), &|name| Ok(name.into())).map(|cond| cond.bypasses(&history()))
        };
        for value in
            ["(7,LT)", "(0,NE)", "(4,EQ,P.X)", "(7,LT,P)", "((9,LT),(0,EQ,A),EVEN)", "ONLY"]
        {
            assert_eq!(bypasses(value), Ok(true), "{value}");
        }
        for value in ["(8,LT)", "(7,LT,A)", "(0,LE,NEVER)", "EVEN"] {
            assert_eq!(bypasses(value), Ok(false), "{value}");
        }
        assert!(["(4)", "(4,XX)", "(A,LT)"].iter().all(|value| bypasses(value).is_err()));
    }

    #[test]
    fn expressions() {
        let holds = |text| {
            Expression::parse(text, &|name| Ok(name.into())).map(|found| found.holds(&history()))
        };
        for text in [
            "RC=8",
            "(A.RC EQ 0 & P.X.RC<=4)",
            "¬ABEND",
            "A.RUN",
            "B.RUN=FALSE",
            "NOT(RC=0)",
            "RC=0 OR RC>4",
        ] {
            assert_eq!(holds(text), Ok(true), "{text}");
        }
        for text in ["RC ¬= 8", "B.RC=0", "ABEND=TRUE", "RC=8 | RC=8 AND RC=0"] {
            assert_eq!(holds(text), Ok(false), "{text}");
        }
        assert!(["RC", "RC=X", "(RC=0", "RC=0 RC=1", ""].iter().all(|text| holds(text).is_err()));
    }
}
