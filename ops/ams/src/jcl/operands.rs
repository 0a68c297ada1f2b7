//! The operands of a JCL statement, and symbols.

/// The pieces between the commas that are outside quotes and parentheses.
fn split(text: &str) -> Result<Vec<&str>, String> {
    let (mut pieces, mut start, mut depth, mut quoted) = (Vec::new(), 0, 0usize, false);
    for (index, c) in text.char_indices() {
        match c {
            '\'' => quoted = !quoted,
            _ if quoted => {}
            '(' => depth += 1,
            ')' => depth = depth.checked_sub(1).ok_or("a ) has no ( to match it")?,
            ',' if depth == 0 => {
                pieces.push(&text[std::mem::replace(&mut start, index + 1)..index])
            }
            _ => {}
        }
    }
    pieces.push(&text[start..]);
    if depth > 0 || quoted { Err("a quote or a ( is not closed".into()) } else { Ok(pieces) }
}

/// The items of a value, which needs no parentheses around one.
pub(super) fn list(value: &str) -> Vec<&str> {
    let inner = value.strip_prefix('(').and_then(|value| value.strip_suffix(')'));
    inner.and_then(|inner| split(inner).ok()).unwrap_or_else(|| vec![value])
}

pub(super) fn unquote(value: &str) -> String {
    value
        .strip_prefix('\'')
        .and_then(|value| value.strip_suffix('\''))
        .map_or(value.into(), |inner| inner.replace("''", "'"))
}

#[derive(Clone, Debug, Default)]
pub(super) struct Operands {
    /// The first positional one.
    pub(super) first: Option<String>,
    pub(super) keywords: Vec<(String, String)>,
}

impl Operands {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mut operands = Self::default();
        for piece in split(text)?.into_iter().filter(|piece| !piece.is_empty()) {
            match piece.split_once('=').filter(|(keyword, _)| !keyword.contains(['(', '\''])) {
                Some((keyword, value)) => operands.keywords.push((keyword.into(), value.into())),
                None => drop(operands.first.get_or_insert_with(|| piece.into())),
            }
        }
        Ok(operands)
    }

    /// Those of a DD, with one spelling for each keyword, and DCB's brought to the top.
    pub(super) fn parse_dd(text: &str) -> Result<Self, String> {
        let Self { first, keywords } = Self::parse(text)?;
        let mut operands = Self { first, keywords: Vec::new() };
        for (keyword, value) in keywords {
            match keyword.as_str() {
                "DSNAME" => operands.keywords.push(("DSN".into(), value)),
                "DCB" => {
                    let inner = Self::parse(&list(&value).join(","))?;
                    operands.keywords.extend(
                        inner
                            .first
                            .map(|model| ("LIKE".into(), model))
                            .into_iter()
                            .chain(inner.keywords),
                    );
                }
                _ => operands.keywords.push((keyword, value)),
            }
        }
        Ok(operands)
    }

    /// The last value of a keyword. An empty one takes back an earlier one.
    pub(super) fn get(&self, keyword: &str) -> Option<&str> {
        self.keywords
            .iter()
            .rfind(|(own, _)| own == keyword)
            .map(|(_, value)| value.as_str())
            .filter(|value| !value.is_empty())
    }

    /// Lays a DD that overrides a procedure's over it.
    pub(super) fn merge(&mut self, over: Self) {
        const TARGETS: [&str; 4] = ["DSN", "SYSOUT", "DDNAME", "PATH"];
        if over.first.is_some() || TARGETS.iter().any(|target| over.get(target).is_some()) {
            self.first = over.first;
            self.keywords.retain(|(keyword, _)| !TARGETS.contains(&keyword.as_str()));
        }
        self.keywords.extend(over.keywords);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_override_keeps_what_it_does_not_name() {
        let mut dd =
            Operands::parse_dd("DUMMY,DCB=(LRECL=80,RECFM=FB),DISP=(NEW,,DELETE),UNIT=X").unwrap();
        dd.merge(Operands::parse_dd("DSNAME='A,B',DCB=LRECL=9,UNIT=").unwrap());
        assert_eq!(
            ["DSN", "LRECL", "RECFM", "UNIT"].map(|keyword| dd.get(keyword)),
            [Some("'A,B'"), Some("9"), Some("FB"), None]
        );
        assert_eq!((list(dd.get("DISP").unwrap()), &dd.first), (vec!["NEW", "", "DELETE"], &None));
    }
}
