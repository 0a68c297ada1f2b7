//! JCL symbols.

use std::collections::HashMap;

/// The longest value that a symbol may have.
pub const MAX_SYMBOL_BYTES: usize = 255;

/// Values, by name in upper case.
pub type Symbols = HashMap<String, String>;

/// The text with each `&NAME` or `&NAME.` that has a value replaced by it.
pub fn substitute(text: &str, symbols: &Symbols) -> String {
    let (mut result, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once('&') {
        result += before;
        // `&&NAME` is a temporary data set.
        let temporary = usize::from(after.starts_with('&'));
        let length = after[temporary..]
            .bytes()
            .take_while(|b| b.is_ascii_alphanumeric() || b"@#$".contains(b))
            .count();
        let (name, after) = after.split_at(temporary + length);
        rest = after;
        match symbols.get(&name.to_ascii_uppercase()) {
            Some(value) => {
                result += value;
                rest = after.strip_prefix('.').unwrap_or(after);
            }
            None => result.extend(["&", name]),
        }
    }
    result + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn symbols() {
        let symbols = Symbols::from([("X".into(), "A.B".into()), ("E".into(), String::new())]);
        assert_eq!(
            substitute("&X..Y &x(M) &X.Z &E.&XY &&X & &", &symbols),
            "A.B.Y A.B(M) A.BZ &XY &&X & &"
        );
    }
}
