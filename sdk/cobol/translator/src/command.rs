//! One EXEC block, checked and turned into a call.

use crate::conditions;
use crate::output::Code;
use crate::syntax::{COMMANDS, Syntax};
use crate::tokens::Token;
use filectl_text::{closest, did_you_mean};
use std::fmt::Write;

/// How many numbers and pointers a command can need in working storage.
pub(crate) const TEMPORARIES: usize = 6;

pub(crate) enum Problem<'a> {
    /// It would be wrong in CICS too.
    Wrong(Token<'a>, String),
    /// filectl does not offer this.
    Unsupported(String),
}

/// An option with the words between its parentheses.
#[derive(Clone, Copy)]
struct Argument<'a> {
    name: Token<'a>,
    value: Option<&'a [Token<'a>]>,
}

#[derive(Default)]
pub(crate) struct Call {
    descriptor: String,
    before: Code,
    operands: Code,
    after: Code,
    temporaries: usize,
    /// The data items that it passes, each with its option.
    items: Vec<(Vec<String>, String)>,
}

/// Gives a label its number.
type Labeller<'l, 'a> = &'l mut dyn FnMut(&'a [Token<'a>]) -> usize;

impl Call {
    /// `block` runs from EXEC to just before END-EXEC.
    pub(crate) fn parse<'a>(
        block: &'a [Token<'a>],
        label: Labeller<'_, 'a>,
    ) -> Result<Self, Problem<'a>> {
        let exec = block[0];
        if !block[1].is("CICS") {
            return Err(Problem::Unsupported(format!("EXEC {}", block[1].upper())));
        }
        let arguments = arguments(&block[2..])?;
        let (syntax, arguments) = identify(exec, &arguments)?;
        let mut call = Self { descriptor: syntax.name.replace(' ', "-"), ..Self::default() };
        let mut given = Vec::new();
        for argument in arguments {
            let (name, wrong) =
                (argument.name.upper(), |cause| Problem::Wrong(argument.name, cause));
            let name = if name == "DATASET" { "FILE".into() } else { name };
            if given.contains(&name) {
                return Err(wrong(format!("{name} is given twice")));
            }
            match syntax.options().find(|(known, _)| *known == name) {
                Some((_, mark)) => {
                    call.option(&name, mark, argument.value, label).map_err(wrong)?
                }
                None if syntax.name.ends_with("CONDITION") => {
                    let ignored = syntax.name.starts_with("IGNORE");
                    call.condition(argument, ignored, label).map_err(wrong)?;
                }
                None if syntax.lacks(&name) => {
                    return Err(Problem::Unsupported(format!("EXEC CICS {} {name}", syntax.name)));
                }
                None => {
                    let hint = did_you_mean(&name, syntax.options().map(|(known, _)| known));
                    return Err(wrong(format!("{} has no option {name}{hint}", syntax.name)));
                }
            }
            given.push(name);
        }
        let has = |name: &str| given.iter().any(|given| given == name);
        syntax.check(has).map_err(|cause| Problem::Wrong(exec, cause))?;
        Ok(call)
    }

    /// A call that abends, and says what was reached where.
    pub(crate) fn unsupported(exec: &Token<'_>, what: &str) -> Self {
        let place = format!("{}:{}: {what}", String::from_utf8_lossy(exec.file), exec.line);
        let mut call = Self { descriptor: "UNSUPPORTED WHAT#".into(), ..Self::default() };
        call.operands.put(&format!("BY CONTENT \"{}\"", place.replace('"', "\"\"")));
        call
    }

    fn condition<'a>(
        &mut self,
        Argument { name, value }: Argument<'a>,
        ignored: bool,
        label: Labeller<'_, 'a>,
    ) -> Result<(), String> {
        let resp = conditions::resp(&name)?;
        if ignored && value.is_some() {
            return Err("IGNORE CONDITION takes no labels".into());
        }
        let _ = write!(self.descriptor, " {resp}:{}", value.map_or(0, label));
        Ok(())
    }

    fn option<'a>(
        &mut self,
        name: &str,
        mark: char,
        value: Option<&'a [Token<'a>]>,
        label: Labeller<'_, 'a>,
    ) -> Result<(), String> {
        let _ = write!(self.descriptor, " {name}");
        let value = match (mark, value) {
            (' ' | '?', None) => return Ok(()),
            (' ', Some(_)) => return Err(format!("{name} takes no value")),
            (_, None) => return Err(format!("{name} needs a value in parentheses")),
            (_, Some(value)) => value,
        };
        let first = value[0];
        let is_number = first.is_number()
            || ["LENGTH", "FUNCTION", "ZERO", "ZEROS", "ZEROES"].iter().any(|word| first.is(word));
        match mark {
            ':' => drop(write!(self.descriptor, ":{}", label(value))),
            '>' | '@' if is_number || first.is_string() => {
                return Err(format!("{name} needs a data item, not a constant"));
            }
            '#' if first.is_string() => return Err(format!("{name} needs a number")),
            '@' => {
                let pointer = self.temporary("DFHEIP");
                self.before.put(&format!("SET {pointer} TO")).quote(value);
                self.after.put("SET").quote(value).put(&format!("TO {pointer}"));
            }
            _ if is_number && (mark == '#' || first.is_number()) => {
                let number = self.temporary("DFHEIN");
                self.before.put(&format!("COMPUTE {number} =")).quote(value).put("END-COMPUTE");
            }
            _ if is_number || first.is_string() => {
                self.descriptor.push('#');
                self.operands.put("BY CONTENT").quote(value);
            }
            _ => {
                let item = Vec::from_iter(value.iter().map(Token::upper));
                // cobc warns of an item that is passed twice.
                if let Some((_, first)) = self.items.iter().find(|(passed, _)| *passed == item) {
                    let _ = write!(self.descriptor, "~{first}");
                    return Ok(());
                }
                self.items.push((item, name.into()));
                self.descriptor.push('=');
                self.operands.put("BY REFERENCE").quote(value);
            }
        }
        Ok(())
    }

    fn temporary(&mut self, prefix: &str) -> String {
        let name = format!("{prefix}{}", self.temporaries);
        self.temporaries += 1;
        self.descriptor.push('=');
        self.operands.put("BY REFERENCE").put(&name);
        name
    }

    /// The statements, for a program that has these labels.
    pub(crate) fn code(&self, exec: &Token<'_>, labels: &[Vec<Token<'_>>]) -> Code {
        let mut code = Code::at(exec);
        code.append(&self.before).append(&Code::at(exec));
        code.put(&format!("CALL \"DFHEI1\" USING DFHEIBLK BY CONTENT \"{}\"", self.descriptor));
        code.append(&self.operands).put("RETURNING DFHEIGO END-CALL").append(&self.after);
        if !labels.is_empty() {
            code.put("GO TO");
            labels.iter().fold(&mut code, |code, label| code.quote(label));
            code.append(&Code::at(exec)).put("DEPENDING ON DFHEIGO");
        }
        if self.descriptor.starts_with("RETURN") {
            code.put("GOBACK CONTINUE");
        }
        code
    }
}

fn arguments<'a>(mut tokens: &'a [Token<'a>]) -> Result<Vec<Argument<'a>>, Problem<'a>> {
    let mut arguments = Vec::new();
    while let [name, rest @ ..] = tokens {
        let (mut value, mut depth) = (None, 0);
        tokens = rest;
        if rest.first().is_some_and(|next| next.is("(")) {
            let close = rest.iter().position(|token| {
                depth += i32::from(token.is("(")) - i32::from(token.is(")"));
                depth == 0
            });
            let wrong = |cause| Problem::Wrong(*name, format!("`{}(` {cause}", name.word()));
            let close = close.ok_or_else(|| wrong("is never closed"))?;
            if close == 1 {
                return Err(wrong("has no value"));
            }
            (value, tokens) = (Some(&rest[1..close]), &rest[close + 1..]);
        }
        arguments.push(Argument { name: *name, value });
    }
    Ok(arguments)
}

/// These make another command of a file command's verb, as in WRITE OPERATOR.
const OTHER_OBJECTS: &str = "OPERATOR JOURNALNAME JOURNALNUM CONTAINER COUNTER DCOUNTER CHANNEL \
                             ACTIVITY EVENT TIMER";

/// The command, and the arguments after its name.
fn identify<'a>(
    exec: Token<'a>,
    arguments: &[Argument<'a>],
) -> Result<(&'static Syntax, impl Iterator<Item = Argument<'a>>), Problem<'a>> {
    let words = Vec::from_iter(arguments.iter().take(2).map(|argument| argument.name.upper()));
    let Some(verb) = words.first() else {
        return Err(Problem::Wrong(exec, "EXEC CICS has no command".into()));
    };
    let other = words.get(1).is_some_and(|word| OTHER_OBJECTS.split(' ').any(|it| it == word));
    let both = words.join(" ");
    let fits = |syntax: &&Syntax| syntax.name == both || (syntax.name == verb && !other);
    let Some(syntax) = COMMANDS.iter().find(fits) else {
        let slip = closest(verb, COMMANDS.iter().map(|syntax| syntax.name));
        let on_file = words.get(1).is_some_and(|word| word == "FILE" || word == "DATASET");
        return Err(match slip.filter(|_| on_file) {
            Some(meant) => {
                Problem::Wrong(exec, format!("unknown command {verb}; did you mean `{meant}`?"))
            }
            None => Problem::Unsupported(format!("EXEC CICS {both}")),
        });
    };
    let (name, rest) = arguments.split_at(syntax.name.split(' ').count());
    match name.iter().find(|word| word.value.is_some()) {
        Some(word) => Err(Problem::Wrong(word.name, format!("{} takes no value", syntax.name))),
        None => Ok((syntax, rest.iter().copied())),
    }
}
