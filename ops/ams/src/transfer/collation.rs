//! Recognizing keys that were sorted before they were converted to another code page.

use filectl_client::CodePage;

/// If these keys, which do not ascend as they are, would in another code page: words that say so.
pub(super) fn other_order<'a>(
    keys: impl Iterator<Item = &'a [u8]> + Clone,
    region: CodePage,
) -> Option<String> {
    let ebcdic = if region.is_ebcdic() { region } else { CodePage::IBM_037 };
    let words = |page: CodePage| {
        keys.clone()
            .flatten()
            .filter(
                |&&byte| matches!(page.character(byte), ' ' | '0'..='9' | 'A'..='Z' | 'a'..='z'),
            )
            .count()
    };
    let mut sides = [(ebcdic, "EBCDIC"), (CodePage::LATIN1, "ASCII")];
    if words(CodePage::LATIN1) > words(ebcdic) {
        sides.reverse();
    }
    let [(present, present_name), (earlier, earlier_name)] = sides;
    let converted: Option<Vec<_>> =
        keys.map(|key| earlier.encode(&present.decode(key)).ok()).collect();
    converted?.is_sorted().then(|| {
        format!("the input was sorted in another code page: its keys are {present_name}, but in {earlier_name} order")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(keys: [&str; 3], page: CodePage) -> Option<String> {
        let keys = keys.map(|key| page.encode(key).unwrap());
        other_order(keys.iter().map(Vec::as_slice), CodePage::LATIN1)
    }

    #[test]
    fn only_another_code_pages_order_is_named() {
        assert!(
            check(["a", "B", "1"], CodePage::LATIN1)
                .unwrap()
                .ends_with("are ASCII, but in EBCDIC order")
        );
        assert!(
            check(["1", "B", "a"], CodePage::IBM_037)
                .unwrap()
                .ends_with("are EBCDIC, but in ASCII order")
        );
        assert_eq!(check(["B", "1", "A"], CodePage::LATIN1), None);
    }
}
