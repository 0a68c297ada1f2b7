//! From cards to commands. There are no continuation marks: a command runs to the next verb.

use crate::cards::Card;
use filectl_text::{TextError, did_you_mean};

const VERBS: &str = "ADD ALTER APPEND CHECK COPY DEFINE DELETE EXTRACT INITIALIZE INSTALL LIST \
                     MIGRATE PROCESS REMOVE SCAN SERVICE UPGRADE USERDEFINE VERIFY";
/// The operands, other than verbs, that take no value.
const SWITCHES: &str = "ALL ALLRESOURCES OBJECTS SIGSUMM REPLACE MERGE";

pub(crate) struct Command {
    pub(crate) verb: &'static str,
    pub(crate) line: u64,
    pub(crate) operands: Vec<Operand>,
}

pub(crate) struct Operand {
    /// In upper case.
    pub(crate) keyword: String,
    pub(crate) value: Option<String>,
    pub(crate) line: u64,
}

impl Command {
    /// The value, in upper case, of the operand with this keyword or a short form of it.
    pub(crate) fn value(&self, keyword: &str) -> Option<String> {
        let operand = self.operands.iter().find(|operand| keyword.starts_with(&operand.keyword))?;
        operand.value.as_deref().map(str::to_ascii_uppercase)
    }

    /// The type of resource that it is about.
    pub(crate) fn kind(&self) -> &str {
        let mut keywords = self.operands.iter().map(|operand| operand.keyword.as_str());
        match keywords.next().unwrap_or_default() {
            "" => "",
            first if "GROUP".starts_with(first) => keywords.next().unwrap_or("GROUP"),
            first => first,
        }
    }

    pub(crate) fn file(&self) -> Option<String> {
        self.value("FILE").filter(|_| self.kind().len() > 1 && "FILE".starts_with(self.kind()))
    }
}

pub(crate) fn parse(cards: &[Card]) -> Result<Vec<Command>, TextError> {
    let defines =
        |card: &Card| card.text.split_whitespace().any(|word| verb(word) == Some("DEFINE"));
    if !cards.iter().any(defines) && cards.iter().any(|card| listed(card).is_some()) {
        return parse_report(cards);
    }
    let mut commands = Vec::<Command>::new();
    for operand in operands(cards)? {
        let (word, line, bare) = (operand.keyword.as_str(), operand.line, operand.value.is_none());
        match (verb(word).filter(|_| bare), commands.last_mut()) {
            (Some(verb), _) => commands.push(Command { verb, line, operands: Vec::new() }),
            (None, Some(command)) if !bare => command.operands.push(operand),
            (None, Some(_)) if SWITCHES.split(' ').any(|switch| switch.starts_with(word)) => {}
            _ => {
                let (word, hint) = (word.escape_debug(), did_you_mean(word, VERBS.split(' ')));
                let cause =
                    format!("`{word}` is no command, nor an attribute with its value{hint}");
                return Err(TextError::new(line, cause));
            }
        }
    }
    Ok(commands)
}

fn verb(word: &str) -> Option<&'static str> {
    let word = word.to_ascii_uppercase();
    VERBS.split(' ').find(|verb| word.len() >= 3 && verb.starts_with(&word))
}

/// The text of a report's line, after its carriage control, if it is `TYPE(name) GROUP(name) ...`.
fn listed(card: &Card) -> Option<&str> {
    let text = card.text.trim_start_matches(['0', '1', '-', ' ', '\x0C']);
    let (resource, rest) = text.split_once(')')?;
    (!resource.contains(' ') && rest.trim_start().starts_with("GROUP(")).then_some(text)
}

/// In the output of LIST ... OBJECTS, all that has no value is a heading.
fn parse_report(cards: &[Card]) -> Result<Vec<Command>, TextError> {
    let mut commands = Vec::new();
    for block in cards.chunk_by(|_, next| listed(next).is_none()) {
        let Some(first) = listed(&block[0]) else { continue };
        let mut operands = operands(block)?;
        operands.retain(|operand| operand.value.is_some());
        // Carriage control may have been read as part of the first keyword.
        operands[0].keyword = first.split('(').next().unwrap_or_default().to_ascii_uppercase();
        commands.push(Command { verb: "DEFINE", line: block[0].line, operands });
    }
    Ok(commands)
}

fn operands(cards: &[Card]) -> Result<Vec<Operand>, TextError> {
    let mut text = cards
        .iter()
        .flat_map(|card| {
            let end = (!card.continued).then_some('\n');
            card.text.chars().chain(end).map(|c| (c, card.line))
        })
        .peekable();
    let separates = |c: char| c.is_whitespace() || c == ',';
    let mut operands = Vec::new();
    loop {
        while text.next_if(|&(c, _)| separates(c)).is_some() {}
        let Some(&(_, line)) = text.peek() else { return Ok(operands) };
        let mut keyword = String::new();
        while let Some((c, _)) = text.next_if(|&(c, _)| !separates(c) && c != '(') {
            keyword.push(c.to_ascii_uppercase());
        }
        while text.next_if(|&(c, _)| c.is_whitespace()).is_some() {}
        let mut value = None;
        if text.next_if(|&(c, _)| c == '(').is_some() {
            let unclosed = || TextError::new(line, format!("`{keyword}(` is never closed"));
            value = Some(read_value(text.by_ref().map(|(c, _)| c)).ok_or_else(unclosed)?);
        }
        if keyword.is_empty() {
            return Err(TextError::new(line, "a value in parentheses has no keyword".into()));
        }
        operands.push(Operand { keyword, value, line });
    }
}

/// Reads up to the parenthesis that ends a value. An apostrophe quotes only if it comes first.
fn read_value(text: impl Iterator<Item = char>) -> Option<String> {
    let (mut value, mut depth, mut quoted) = (String::new(), 0, false);
    for c in text {
        match c {
            '\'' if value.is_empty() || value.starts_with('\'') => quoted = !quoted,
            '(' if !quoted => depth += 1,
            ')' if !quoted && depth > 0 => depth -= 1,
            ')' if !quoted => {
                let value = Vec::from_iter(value.lines().map(str::trim)).join(" ");
                let value = value.trim();
                let inner = value.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''));
                return Some(inner.map_or(value.into(), |inner| inner.replace("''", "'")));
            }
            _ => {}
        }
        value.push(c);
    }
    None
}
