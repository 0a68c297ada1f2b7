//! Matching the words that people type.

/// Whether `name` fits `pattern`, in which `*` stands for any characters, and `+` for any one.
pub fn matches_pattern(pattern: &str, name: &str) -> bool {
    let (head, rest) = pattern.split_at(pattern.find('*').unwrap_or(pattern.len()));
    let mut name = name.chars();
    if !head.chars().all(|wanted| name.next().is_some_and(|c| c == wanted || wanted == '+')) {
        return false;
    }
    let (tail, starred, rest) = (name.as_str(), !rest.is_empty(), rest.trim_start_matches('*'));
    if !starred {
        return tail.is_empty();
    }
    (0..=tail.len()).filter_map(|skip| tail.get(skip..)).any(|tail| matches_pattern(rest, tail))
}

/// The candidate that `word` is most likely a slip for, ignoring letter case.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let slips = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let shorter = word.len().min(candidate.len());
        let allowed = (shorter / 3).max(1);
        let distance = strsim::osa_distance(&word, &candidate);
        let abbreviated = candidate.starts_with(&word) || word.starts_with(&candidate);
        (distance <= allowed || (abbreviated && shorter >= 3)).then_some(distance)
    };
    let scored = candidates.into_iter().filter_map(|name| Some((slips(name)?, name)));
    scored.min_by_key(|&(distance, _)| distance).map(|(_, name)| name)
}

/// The end of an error message, ``; did you mean `x`?``, or nothing if no candidate is close.
pub fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    closest(word, candidates).map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_cover_whole_names() {
        let fits = |pattern| matches_pattern(pattern, "ACCT");
        assert!(["ACCT", "*", "A*T", "ACCT**", "+CC+", "*+T"].into_iter().all(fits));
        assert!(!["ACC", "", "*C", "ACCT+", "+++", "+*B*"].into_iter().any(fits));
    }

    #[test]
    fn suggests_only_what_is_close() {
        let words = ["READ", "READNEXT", "recovery"];
        assert_eq!(closest("raed", words), Some("READ"));
        assert_eq!(closest("readnxt", words), Some("READNEXT"));
        assert_eq!(closest("RECOV", words), Some("recovery"));
        assert_eq!(closest("banana", words), None);
    }
}
