//! One program: its declarations, its entry, and every command in it.

use crate::command::{Call, Problem, TEMPORARIES};
use crate::output::{Code, Output};
use crate::tokens::{Token, find};
use crate::{Unsupported, conditions};
use std::ops::Range;

/// The sections that may follow WORKING-STORAGE, in order.
const SECTIONS: [&str; 5] = ["LOCAL-STORAGE", "LINKAGE", "COMMUNICATION", "REPORT", "SCREEN"];

/// From PROGRAM-ID to the next program.
pub(crate) struct Program<'a> {
    tokens: &'a [Token<'a>],
    /// Where PROCEDURE DIVISION is, or the end.
    procedure: usize,
}

impl<'a> Program<'a> {
    pub(crate) fn new(tokens: &'a [Token<'a>]) -> Self {
        Self { tokens, procedure: find(tokens, &["PROCEDURE", "DIVISION"]).unwrap_or(tokens.len()) }
    }

    pub(crate) fn name(&self) -> String {
        let name = self.tokens[1..].iter().find(|token| !token.is(".")).map(Token::word);
        name.unwrap_or_default().trim_matches(['"', '\'']).into()
    }

    /// Returns whether it is a CICS program.
    pub(crate) fn translate(&self, unsupported: Unsupported, output: &mut Output) -> bool {
        let blocks = self.blocks(output);
        let is_cics = self.declares("DFHCOMMAREA")
            || blocks.iter().any(|block| block.start > self.procedure)
            || self.uses_undeclared_eib();
        if is_cics && self.procedure < self.tokens.len() {
            self.declare(output);
            self.enter(output);
        }
        self.replace_commands(&blocks, unsupported, output);
        let outside = |at: &usize| !blocks.iter().any(|block| block.contains(at));
        for at in (0..self.tokens.len()).filter(outside) {
            self.replace_constant(at, unsupported, output);
        }
        is_cics
    }

    fn uses_undeclared_eib(&self) -> bool {
        let (data, procedure) = self.tokens.split_at(self.procedure);
        let only_used = |name| find(procedure, &[name]).is_some() && find(data, &[name]).is_none();
        ["DFHEIBLK", "EIBCALEN", "EIBTRNID", "EIBTASKN", "EIBRESP"].into_iter().any(only_used)
    }

    /// Each EXEC with its END-EXEC.
    fn blocks(&self, output: &mut Output) -> Vec<Range<usize>> {
        let starts = |pair: &[Token<'_>]| {
            (pair[0].is("EXEC") || pair[0].is("EXECUTE"))
                && ["CICS", "SQL", "DLI", "SQLIMS"].iter().any(|word| pair[1].is(word))
        };
        let pairs = self.tokens.windows(2).enumerate();
        let starts = Vec::from_iter(pairs.filter_map(|(at, pair)| starts(pair).then_some(at)));
        let limits = starts.iter().copied().skip(1).chain([self.tokens.len()]);
        let block = |(&start, limit): (&usize, usize)| {
            let end = find(&self.tokens[start..limit], &["END-EXEC"]);
            if end.is_none() {
                output.report(&self.tokens[start], "EXEC has no END-EXEC".into(), true);
            }
            Some(start..start + end? + 1)
        };
        starts.iter().zip(limits).filter_map(block).collect()
    }

    fn section(&self, name: &str) -> Option<usize> {
        find(&self.tokens[..self.procedure], &[name, "SECTION"])
    }

    /// Whether the linkage section has an item of this name.
    fn declares(&self, name: &str) -> bool {
        self.section("LINKAGE").is_some_and(|start| {
            let mut pairs = self.tokens[start..self.procedure].windows(2);
            pairs.any(|pair| pair[0].is_number() && pair[1].is(name))
        })
    }

    /// Adds to the ends of the working-storage and linkage sections, which it makes if need be.
    fn declare(&self, output: &mut Output) {
        let first_of = |sections: &[&str]| {
            let at = sections.iter().find_map(|name| self.section(name));
            &self.tokens[at.unwrap_or(self.procedure)]
        };
        let unless = |present: bool, text| if present { "" } else { text };
        let mut storage = [
            unless(find(self.tokens, &["DATA", "DIVISION"]).is_some(), "DATA DIVISION.\n "),
            unless(self.section("WORKING-STORAGE").is_some(), "WORKING-STORAGE SECTION.\n "),
            "01 DFHEIGO PIC S9(9) COMP-5.",
        ]
        .concat();
        storage.extend(
            (0..TEMPORARIES).map(|n| {
                format!("\n 01 DFHEIN{n} PIC S9(18) COMP-5.\n 01 DFHEIP{n} USAGE POINTER.")
            }),
        );
        output.insert_before(first_of(&SECTIONS), &storage);
        let linkage = [
            unless(self.section("LINKAGE").is_some(), "LINKAGE SECTION.\n"),
            unless(self.declares("DFHEIBLK"), include_str!("eib.cpy")),
            unless(self.declares("DFHCOMMAREA"), " 01 DFHCOMMAREA PIC X."),
        ];
        output.insert_before(first_of(&SECTIONS[2..]), &linkage.concat());
    }

    /// The header of the procedure division, and the rest.
    fn header_and_body(&self) -> (&'a [Token<'a>], &'a [Token<'a>]) {
        let rest = &self.tokens[self.procedure..];
        rest.split_at(find(rest, &["."]).map_or(rest.len(), |stop| stop + 1))
    }

    /// The words of its USING, without BY REFERENCE.
    pub(crate) fn parameters(&self) -> Vec<String> {
        let listed = self.header_and_body().0.iter().skip_while(|token| !token.is("USING")).skip(1);
        let listed = listed.take_while(|token| !token.is(".") && !token.is("RETURNING"));
        listed.map(Token::upper).filter(|word| word != "BY" && word != "REFERENCE").collect()
    }

    /// Puts DFHEIBLK and DFHCOMMAREA first among the parameters, as CICS does.
    fn enter(&self, output: &mut Output) {
        let ((header, body), own) = (self.header_and_body(), self.parameters());
        let using = header.iter().find(|token| token.is("USING"));
        let added = match own.first().map(String::as_str) {
            Some("DFHEIBLK") => &[][..],
            _ if own.iter().any(|name| name == "DFHCOMMAREA") => &["DFHEIBLK"],
            _ => &["DFHEIBLK", "DFHCOMMAREA"],
        };
        let last = using.unwrap_or(&header[1]);
        let mut code = Code::at(last);
        code.put(if using.is_some() { "" } else { "USING" }).put(&added.join(" "));
        output.insert_after(last, code);
        if !added.is_empty() && !own.iter().any(|word| word == "VALUE" || word == "OPTIONAL") {
            let declaratives = find(body, &["END", "DECLARATIVES", "."]);
            let last = declaratives.map_or(&header[header.len() - 1], |at| &body[at + 2]);
            let mut code = Code::at(last);
            code.put(if declaratives.is_some() { "DFHEI-ENTRY SECTION." } else { "" });
            output.insert_after(last, without_eib(code, added, own));
        }
    }

    fn replace_commands(
        &self,
        blocks: &[Range<usize>],
        unsupported: Unsupported,
        output: &mut Output,
    ) {
        let (mut labels, mut calls) = (Vec::<Vec<Token<'a>>>::new(), Vec::new());
        for block in blocks {
            let (exec, words) =
                (&self.tokens[block.start], &self.tokens[block.start..block.end - 1]);
            let mut number = |label| {
                let label = self.qualify(label, block.start);
                let spelling = |label: &[Token<'_>]| Vec::from_iter(label.iter().map(Token::upper));
                let known = labels.iter().position(|known| spelling(known) == spelling(&label));
                known.map_or_else(
                    || {
                        labels.push(label);
                        labels.len()
                    },
                    |at| at + 1,
                )
            };
            match Call::parse(words, &mut number) {
                Ok(_) if block.start < self.procedure => {
                    output.report(exec, "a command belongs in the PROCEDURE DIVISION".into(), true);
                }
                Ok(call) => calls.push((block, call)),
                Err(Problem::Wrong(token, cause)) => output.report(&token, cause, true),
                Err(Problem::Unsupported(what)) => {
                    report_unsupported(exec, &what, "abends if it is reached", unsupported, output);
                    calls.push((block, Call::unsupported(exec, &what)));
                }
            }
        }
        for (block, call) in calls {
            if block.start > self.procedure {
                output.replace(
                    &self.tokens[block.clone()],
                    call.code(&self.tokens[block.start], &labels),
                );
            } else {
                let stop = usize::from(self.tokens.get(block.end).is_some_and(|next| next.is(".")));
                output.replace(&self.tokens[block.start..block.end + stop], Code::default());
            }
        }
    }

    /// A paragraph of the section that names it is meant, wherever the condition is raised.
    fn qualify(&self, label: &[Token<'a>], named_at: usize) -> Vec<Token<'a>> {
        let is_header = |&at: &usize| self.tokens[at].is("SECTION");
        let (Some(start), [name]) = ((self.procedure..named_at).rfind(is_header), label) else {
            return label.to_vec();
        };
        let end = (named_at..self.tokens.len()).find(is_header).unwrap_or(self.tokens.len());
        match find(&self.tokens[start..end], &[".", &name.word(), "."]) {
            Some(_) => vec![*name, Token { text: b"OF", ..*name }, self.tokens[start - 1]],
            None => vec![*name],
        }
    }

    fn replace_constant(&self, at: usize, unsupported: Unsupported, output: &mut Output) {
        let Some(words @ [function, open, name, close]) = self.tokens.get(at..at + 4) else {
            return;
        };
        let value = if !open.is("(") || !close.is(")") {
            return;
        } else if function.is("DFHRESP") {
            conditions::resp(name).map(|resp| resp.to_string())
        } else if function.is("DFHVALUE") {
            report_unsupported(function, "DFHVALUE", "matches no value", unsupported, output);
            Ok("-1".into())
        } else {
            return;
        };
        match value {
            Ok(value) => {
                let mut code = Code::at(function);
                code.put(&value);
                output.replace(words, code);
            }
            Err(cause) => output.report(name, cause, true),
        }
    }
}

/// A caller that knows nothing of CICS passes only the program's `own` parameters. They then
/// arrive in the places of the `added` ones, and must be moved along.
fn without_eib(mut code: Code, added: &[&str], own: Vec<String>) -> Code {
    let own = if own.is_empty() { vec!["DFHCOMMAREA".into()] } else { own };
    let all = Vec::from_iter(added.iter().copied().chain(own.iter().map(String::as_str)));
    code.put("CALL \"C$NARG\" USING DFHEIN0 RETURNING DFHEIGO END-CALL");
    code.put(&format!("IF DFHEIN0 <= {}", own.len()));
    for (name, arrived_as) in own.iter().zip(all).rev() {
        code.put(&format!("SET ADDRESS OF {name} TO ADDRESS OF {arrived_as}"));
    }
    code.put("CALL \"DFHEI1\" USING OMITTED BY CONTENT \"ADDRESS EIB=\" BY REFERENCE DFHEIP0");
    code.put("RETURNING DFHEIGO END-CALL SET ADDRESS OF DFHEIBLK TO DFHEIP0 END-IF.");
    code
}

fn report_unsupported(
    at: &Token<'_>,
    what: &str,
    effect: &str,
    choice: Unsupported,
    output: &mut Output,
) {
    let refused = choice == Unsupported::Refuse;
    let flag = if refused { "with --allow-unsupported " } else { "" };
    output.report(at, format!("{what} is not supported; {flag}it {effect}"), refused);
}
