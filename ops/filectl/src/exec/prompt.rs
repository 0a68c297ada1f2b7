//! Lines typed at a terminal, with history and completion.

use filectl_client::Region;
use filectl_text::TextError;
use rustyline::{CompletionType, Editor, error::ReadlineError, history::DefaultHistory};
use std::io::{self, Write};
use std::path::PathBuf;

/// In the data directory, because lines hold record data and deserve the same protection.
const HISTORY_FILE: &str = "exec-history";

const GREETING: &str = "Type a command, or HELP. Tab completes. QUIT or Ctrl-D commits and ends.";

pub(super) struct Prompt {
    editor: Editor<Words, DefaultHistory>,
    text: String,
    history: PathBuf,
    lines: u64,
}

impl Prompt {
    pub(super) fn new(region: &Region) -> anyhow::Result<Self> {
        let config = rustyline::Config::builder()
            .completion_type(CompletionType::List)
            .behavior(rustyline::Behavior::PreferTerm)
            .max_history_size(1000)?
            .auto_add_history(true)
            // A pasted script is then run line by line.
            .bracketed_paste(false);
        let mut editor = Editor::with_config(config.build())?;
        let files = region.files()?.into_iter().map(|file| file.name).collect();
        editor.set_helper(Some(Words { files }));
        let settings = &region.config().region;
        let history = settings.data_dir.join(HISTORY_FILE);
        // A missing or unwritable history is no reason to refuse commands.
        let _ = editor.load_history(&history);
        writeln!(io::stderr(), "{GREETING}")?;
        Ok(Self { editor, text: format!("{}> ", settings.name), history, lines: 0 })
    }
}

impl Iterator for Prompt {
    type Item = Result<String, TextError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.lines += 1;
        let line = match self.editor.readline(&self.text) {
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => String::new(),
            Err(ReadlineError::Eof) => return None,
            Err(error) => return Some(Err(TextError::new(self.lines, error.to_string()))),
        };
        let _ = self.editor.append_history(&self.history);
        let mut words = line.split_whitespace();
        match words.next().unwrap_or_default().to_ascii_uppercase().as_str() {
            "QUIT" | "EXIT" => None,
            "HELP" | "?" => {
                let help = filectl_script::help(words.next().unwrap_or_default());
                let _ = writeln!(io::stderr(), "{help}HELP VERB lists a verb's options.");
                Some(Ok(String::new()))
            }
            _ => Some(Ok(line)),
        }
    }
}

struct Words {
    files: Vec<String>,
}

impl rustyline::completion::Completer for Words {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &rustyline::Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(filectl_script::complete(&line[..cursor], &self.files))
    }
}

impl rustyline::hint::Hinter for Words {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Words {}
impl rustyline::validate::Validator for Words {}
impl rustyline::Helper for Words {}
