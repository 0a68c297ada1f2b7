//! Matching and quoting the words that people type.

/// `text` with a blank or a full stop for each code that would control a terminal.
pub fn harmless(text: &str) -> String {
    let stand_in = |c: char| if c.is_whitespace() { ' ' } else { '.' };
    text.chars().map(|c| if c.is_control() { stand_in(c) } else { c }).collect()
}

/// Whether `name` fits `pattern`, in which `*` stands for any characters, and `+` for any one.
pub fn matches_pattern(pattern: &str, name: &str) -> bool {
    let (pattern, name) = (Vec::from_iter(pattern.chars()), Vec::from_iter(name.chars()));
    fits_stars(&pattern, &name, |&c| c == '*', |&wanted, &c| wanted == c || wanted == '+')
}

/// Whether `items` fit `pattern`, in which a star stands for any number of them. Only the last star
/// is ever tried again, so many stars take no longer than the two lengths multiplied.
pub fn fits_stars<P, T>(
    pattern: &[P],
    items: &[T],
    is_star: impl Fn(&P) -> bool,
    fits: impl Fn(&P, &T) -> bool,
) -> bool {
    let (mut wanted, mut at, mut retry) = (0, 0, None);
    while let Some(item) = items.get(at) {
        (wanted, at) = match (pattern.get(wanted), &mut retry) {
            (Some(part), _) if is_star(part) => *retry.insert((wanted + 1, at)),
            (Some(part), _) if fits(part, item) => (wanted + 1, at + 1),
            (_, Some((after_star, from))) => {
                *from += 1;
                (*after_star, *from)
            }
            (_, None) => return false,
        };
    }
    pattern[wanted..].iter().all(is_star)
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
        // Trying each star in each place would never end.
        assert!(!matches_pattern(&format!("{}B", "*A".repeat(22)), &"A".repeat(44)));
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
