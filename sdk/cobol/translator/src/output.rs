//! Edits to the preprocessed text, each attributed to a line of the user's.

use crate::Diagnostic;
use crate::tokens::Token;
use std::ops::Range;

/// Generated COBOL.
#[derive(Default)]
pub(crate) struct Code(Vec<u8>);

impl Code {
    /// Code that belongs to the line of this token.
    pub(crate) fn at(token: &Token<'_>) -> Self {
        let mut code = Self::default();
        code.mark(token);
        code
    }

    fn mark(&mut self, token: &Token<'_>) {
        self.0.extend(format!("\n#line {} \"", token.line).bytes());
        self.0.extend(token.file.iter().chain(b"\"\n "));
    }

    pub(crate) fn put(&mut self, text: &str) -> &mut Self {
        self.0.extend(text.bytes().chain([b' ']));
        self
    }

    /// The user's own words, on the line where they start.
    pub(crate) fn quote(&mut self, tokens: &[Token<'_>]) -> &mut Self {
        tokens.first().into_iter().for_each(|first| self.mark(first));
        tokens.iter().for_each(|token| self.0.extend(token.text.iter().chain(b" ")));
        self
    }

    pub(crate) fn append(&mut self, other: &Self) -> &mut Self {
        self.0.extend(&other.0);
        self
    }
}

#[derive(Default)]
pub(crate) struct Output {
    edits: Vec<(Range<usize>, Code)>,
    diagnostics: Vec<Diagnostic>,
}

impl Output {
    pub(crate) fn replace(&mut self, tokens: &[Token<'_>], mut code: Code) {
        if let (Some(first), Some(last)) = (tokens.first(), tokens.last()) {
            code.mark(last);
            self.edits.push((first.start..last.end(), code));
        }
    }

    pub(crate) fn insert_before(&mut self, token: &Token<'_>, text: &str) {
        let mut code = Code::at(token);
        code.put(text).mark(token);
        self.edits.push((token.start..token.start, code));
    }

    pub(crate) fn insert_after(&mut self, token: &Token<'_>, mut code: Code) {
        code.mark(token);
        self.edits.push((token.end()..token.end(), code));
    }

    pub(crate) fn report(&mut self, token: &Token<'_>, cause: String, is_error: bool) {
        let file = String::from_utf8_lossy(token.file).into();
        self.diagnostics.push(Diagnostic { file, line: token.line, cause, is_error });
    }

    pub(crate) fn finish(mut self, text: &[u8]) -> (Vec<u8>, Vec<Diagnostic>) {
        self.edits.sort_by_key(|(range, _)| (range.start, range.end));
        let (mut result, mut done) = (Vec::new(), 0);
        for (range, code) in self.edits {
            result.extend(text[done.min(range.start)..range.start].iter().chain(&code.0));
            done = range.end;
        }
        result.extend(&text[done..]);
        (result, self.diagnostics)
    }
}
