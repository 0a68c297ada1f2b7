//! IF, THEN, ELSE, DO, END and SET.

use super::lexer::{Kind, Lexer, Token};
use crate::deck::{At, Card, Failure};
use std::{cmp::Ordering, collections::VecDeque, ops::Range};

const MAX_DEPTH: usize = 10;
const MALFORMED: &str = "IDC3216I";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Variable {
    Last,
    Max,
}

/// A relational operator, in IDCAMS or JCL: the orderings for which it holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Comparison(&'static [Ordering]);

impl Comparison {
    /// The operator that `text` starts with, and what follows it.
    pub(crate) fn split(text: &str) -> Option<(Self, &str)> {
        use Ordering::{Equal, Greater, Less};
        // `¬` arrives as `^` or `!` from some transfers. Longer spellings come first.
        const OPERATORS: [(&str, &[Ordering]); 6] = [
            ("NE ¬= ^= != <>", &[Less, Greater]),
            ("GE >= NL ¬< ^< !<", &[Greater, Equal]),
            ("LE <= NG ¬> ^> !>", &[Less, Equal]),
            ("EQ =", &[Equal]),
            ("GT >", &[Greater]),
            ("LT <", &[Less]),
        ];
        OPERATORS.iter().find_map(|(spellings, holds)| {
            Some((
                Self(holds),
                spellings.split(' ').find_map(|spelling| text.strip_prefix(spelling))?,
            ))
        })
    }

    pub(crate) fn holds(self, left: u64, right: u64) -> bool {
        self.0.contains(&left.cmp(&right))
    }
}

#[derive(Debug)]
pub(crate) enum Statement {
    /// A functional command, with the number of cards read when it ended.
    Command(Vec<Token>, usize),
    Set(Variable, u64),
    If {
        variable: Variable,
        comparison: Comparison,
        value: u64,
        then: Vec<Statement>,
        otherwise: Vec<Statement>,
    },
}

pub(crate) struct Parser<'a> {
    lexer: Lexer<'a>,
    /// What is left of one line.
    tokens: VecDeque<Token>,
    /// The number of cards read when the last token was taken.
    pub(crate) read: usize,
    /// Where text after a semicolon was passed over.
    pub(crate) ignored: Vec<At>,
}

impl<'a> Parser<'a> {
    pub(crate) fn new(cards: &'a [Card]) -> Self {
        Self { lexer: Lexer::new(cards), tokens: VecDeque::new(), read: 0, ignored: Vec::new() }
    }

    pub(crate) fn set_margins(&mut self, margins: Option<Range<usize>>) {
        self.lexer.margins = margins;
    }

    fn peek(&mut self) -> Option<&Token> {
        if self.tokens.is_empty() {
            self.tokens = self.lexer.next_line()?.into();
            self.ignored.extend(
                self.tokens.iter().filter(|t| t.kind == Kind::Ignored).map(|t| t.at.clone()),
            );
            self.tokens.retain(|token| token.kind != Kind::Ignored);
        }
        self.tokens.front()
    }

    fn take_if(&mut self, test: impl FnOnce(&Token) -> bool) -> Option<Token> {
        self.peek().filter(|token| test(token))?;
        self.read = self.lexer.read;
        self.tokens.pop_front()
    }

    fn take_word(&mut self, word: &str) -> Option<At> {
        self.take_if(|token| token.word() == Some(word)).map(|token| token.at)
    }

    fn skip(&mut self, kinds: &[Kind]) {
        while self.take_if(|token| kinds.contains(&token.kind)).is_some() {}
    }

    /// The tokens before the end of the line, or before `stop` outside parentheses.
    fn take_until(&mut self, stop: Option<&str>) -> Vec<Token> {
        let (mut tokens, mut depth) = (Vec::new(), 0);
        while let Some(token) = self.take_if(|token| {
            token.kind != Kind::End && (depth > 0 || stop.is_none() || token.word() != stop)
        }) {
            depth += i64::from(token.kind == Kind::Open) - i64::from(token.kind == Kind::Close);
            tokens.push(token);
        }
        tokens
    }

    /// The next statement of the deck.
    ///
    /// # Errors
    /// A modal command is malformed, so that what follows it cannot be trusted.
    pub(crate) fn next(&mut self) -> Result<Option<Statement>, Failure> {
        self.skip(&[Kind::End, Kind::Comment]);
        if self.peek().is_none() { Ok(None) } else { self.statement(0).map(Some) }
    }

    fn statement(&mut self, depth: usize) -> Result<Statement, Failure> {
        if let Some(at) = self.take_word("IF") {
            return self.conditional(&at, depth + 1);
        }
        for (word, cause) in [
            (
                "ELSE",
                "ELSE has no IF; it must follow its THEN branch directly, with no comment line between",
            ),
            ("THEN", "THEN has no IF"),
            ("DO", "DO must follow THEN or ELSE; if that ends the line before, continue it with -"),
            ("END", "END has no DO"),
        ] {
            if let Some(at) = self.take_word(word) {
                return Err(at.fail(MALFORMED, cause));
            }
        }
        let set = self.take_word("SET");
        let tokens = self.take_until((depth > 0).then_some("ELSE"));
        let Some(at) = set else { return Ok(Statement::Command(tokens, self.read)) };
        match relation(&tokens) {
            Some((variable, Comparison([Ordering::Equal]), value)) => {
                Ok(Statement::Set(variable, value))
            }
            _ => Err(at.fail(MALFORMED, "SET needs MAXCC or LASTCC, then = and a number")),
        }
    }

    fn conditional(&mut self, at: &At, depth: usize) -> Result<Statement, Failure> {
        if depth > MAX_DEPTH {
            return Err(at.fail(MALFORMED, format!("IF is nested more than {MAX_DEPTH} deep")));
        }
        let (variable, comparison, value) =
            relation(&self.take_until(Some("THEN"))).ok_or_else(|| {
                at.fail(MALFORMED, "IF needs MAXCC or LASTCC, a comparison, a number, and THEN")
            })?;
        self.skip(&[Kind::End]);
        self.take_word("THEN").ok_or_else(|| at.fail(MALFORMED, "IF has no THEN"))?;
        let then = self.branch(depth)?;
        self.skip(&[Kind::End]);
        let otherwise =
            if self.take_word("ELSE").is_some() { self.branch(depth)? } else { Vec::new() };
        Ok(Statement::If { variable, comparison, value, then, otherwise })
    }

    fn branch(&mut self, depth: usize) -> Result<Vec<Statement>, Failure> {
        let Some(at) = self.take_word("DO") else {
            let is_empty = self
                .peek()
                .is_none_or(|token| token.kind == Kind::End || token.word() == Some("ELSE"));
            return Ok(if is_empty { Vec::new() } else { vec![self.statement(depth)?] });
        };
        let mut statements = Vec::new();
        loop {
            self.skip(&[Kind::End, Kind::Comment]);
            if self.take_word("END").is_some() {
                return Ok(statements);
            }
            self.peek().ok_or_else(|| at.fail(MALFORMED, "DO has no END"))?;
            statements.push(self.statement(depth)?);
        }
    }
}

/// Reads `MAXCC op number`. Blanks around the operator are optional.
fn relation(tokens: &[Token]) -> Option<(Variable, Comparison, u64)> {
    let mut text = String::new();
    for token in tokens {
        match (&token.kind, token.word()) {
            (_, Some(word)) => text += word,
            (Kind::Literal(literal), _) => text += &literal.number()?.to_string(),
            (Kind::Open | Kind::Close, _) => {}
            _ => return None,
        }
        text.push(' ');
    }
    let variables = [("LASTCC", Variable::Last), ("MAXCC", Variable::Max)];
    let (variable, rest) = variables
        .iter()
        .find_map(|(name, variable)| Some((*variable, text.trim().strip_prefix(name)?)))?;
    let (comparison, rest) = Comparison::split(rest.trim())?;
    Some((variable, comparison, rest.trim().parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn show(statements: &[Statement]) -> String {
        let one = |statement: &Statement| match statement {
            Statement::Command(tokens, _) => tokens.iter().filter_map(Token::word).collect(),
            Statement::Set(variable, value) => format!("{variable:?}={value}"),
            Statement::If { value, then, otherwise, .. } => {
                format!("if{value}[{}][{}]", show(then), show(otherwise))
            }
        };
        statements.iter().map(one).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn check(deck: &str, want: &str) {
        let cards = crate::deck::cards("deck", deck.as_bytes()).unwrap();
        let mut parser = Parser::new(&cards);
        let parsed: Result<Vec<_>, _> = std::iter::from_fn(|| parser.next().transpose()).collect();
        assert_eq!(
            parsed.map_or_else(|bad| format!("line {}", bad.at.unwrap().line), |all| show(&all)),
            want
        );
    }

    #[test]
    fn branches() {
        check("IF MAXCC LE 08 THEN SET MAXCC=0\nA", "if8[Max=0][] A");
        check("IF LASTCC¬=X'0C' -\nTHEN A\n\nELSE B", "if12[A][B]");
        check("IF (LASTCC>=1)\nTHEN A ELSE B", "if1[A][B]");
        check("IF LASTCC=1 THEN\nA", "if1[][] A");
        check("IF LASTCC=1 THEN\nELSE\nA", "if1[][] A");
        check("IF LASTCC=1 THEN DO\nA\n/* c */\nB\nEND\nELSE -\nDO\nC\nEND", "if1[A B][C]");
        check("IF LASTCC=1 THEN IF MAXCC=2 THEN A\nELSE B\nELSE C", "if1[if2[A][B]][C]");
        check("IF LASTCC=1 THEN DO\nIF MAXCC=2 THEN A\nEND\nELSE B", "if1[if2[A][]][B]");
    }

    #[test]
    fn malformed_modal_commands() {
        check("IF LASTCC=1 THEN A\n/* c */\nELSE B", "line 3");
        check("IF LASTCC=1 THEN\nDO\nA\nEND", "line 2");
        check("A\nIF LASTCC=1 THEN DO\nA", "line 2");
        for deck in ["IF RC=1 THEN A", "IF MAXCC=1 2 THEN A", "IF MAXCC=1\nA", "SET MAXCC>1", "END"]
        {
            check(deck, "line 1");
        }
        check(&"IF MAXCC=0 THEN -\n".repeat(11), "line 11");
    }

    #[test]
    fn comparisons() {
        let want = [
            ("EQ =", "010"),
            ("NE ¬=", "101"),
            ("GT >", "001"),
            ("LT <", "100"),
            ("GE >=", "011"),
            ("LE <=", "110"),
        ];
        for (spellings, results) in want {
            for (comparison, rest) in
                spellings.split(' ').map(|text| Comparison::split(text).unwrap())
            {
                let found = [3, 4, 5].map(|code| if comparison.holds(code, 4) { "1" } else { "0" });
                assert_eq!((found.concat().as_str(), rest), (results, ""));
            }
        }
    }
}
