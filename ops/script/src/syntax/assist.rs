//! Completion and help for the prompt.

use super::command_words;
use super::lexer::{Lexer, is_name_character};
use super::verbs::{self, Keyword, Takes, VERBS, Verb};

/// Where the word at the end of `line` starts, and what it could become: a verb, an option, or one
/// of `files`.
pub fn complete(line: &str, files: &[String]) -> (usize, Vec<String>) {
    let before = line.trim_end_matches(is_name_character);
    let typed = line[before.len()..].to_ascii_uppercase();
    let mut candidates = candidates(before, files).unwrap_or_default();
    candidates.retain(|candidate| candidate.starts_with(&typed));
    candidates.sort();
    candidates.dedup();
    (before.len(), candidates)
}

fn candidates(before: &str, files: &[String]) -> Option<Vec<String>> {
    let open_option = before.strip_suffix('(');
    let mut lexer = Lexer::new(open_option.unwrap_or(before));
    lexer.label();
    // This fails inside a literal, where there is nothing to offer.
    let words = lexer.words().ok()?;
    let Some((verb, options)) = command_words(&words).split_first() else {
        return Some(VERBS.iter().map(|verb| format!("{} ", verb.name)).collect());
    };
    if open_option.is_some() {
        let names_file = verbs::FILE[0].is(options.last()?.name);
        return names_file.then(|| files.iter().map(|file| format!("{file}) ")).collect());
    }
    if options.is_empty() && verbs::rows(verb.name).any(|verb| verb.abbreviates) {
        return Some(verbs::rows(verb.name).map(|verb| verb.resource().name.into()).collect());
    }
    let verb = verbs::find(verb.name, options)?;
    let given = verb.keywords().filter(|(_, k)| options.iter().any(|word| k.is(word.name)));
    let used: Vec<_> = given.map(|(group, _)| group).collect();
    let free = verb.keywords().filter(|(group, _)| !used.contains(group));
    let ending = |keyword: &Keyword| if keyword.takes == Takes::Value { '(' } else { ' ' };
    Some(free.map(|(_, keyword)| format!("{}{}", keyword.name, ending(keyword))).collect())
}

/// The options of the verb `topic`, or for any other topic, the list of verbs.
pub fn help(topic: &str) -> String {
    if verbs::rows(topic).next().is_none() {
        return VERBS.iter().map(|verb| format!("  {:10} {}\n", verb.name, verb.summary)).collect();
    }
    let show = |keyword: &Keyword| match keyword.takes {
        Takes::Nothing => keyword.name.to_owned(),
        Takes::Value => format!("{}(..)", keyword.name),
        Takes::Either => format!("{}[(..)]", keyword.name),
    };
    let line = |group: &&[Keyword]| {
        format!("  {}\n", group.iter().map(show).collect::<Vec<_>>().join(" | "))
    };
    let row = |verb: &Verb| {
        let options: String = verb.groups.iter().map(line).collect();
        format!("{}: {}\n{options}", verb.name, verb.summary)
    };
    verbs::rows(topic).map(row).collect()
}
