//! What must go before GnuCOBOL can read a source file.

use filectl_text::TextError;

/// The source without its CBL and PROCESS lines, and as plain text if it was saved with a
/// byte-order mark, in UTF-16 or in EBCDIC. Every line keeps its number.
///
/// # Errors
/// The bytes are UTF-32 or damaged UTF-16.
pub fn clean_source(bytes: &[u8]) -> Result<Vec<u8>, TextError> {
    let upper = bytes.to_ascii_uppercase();
    let is_plain =
        bytes.is_ascii() && !bytes.contains(&0) || upper.windows(3).any(|window| window == b"-ID");
    // Plain text keeps its bytes, so that literals keep their lengths.
    let text: Vec<u8> = if is_plain {
        let text = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
        let (text, has_feeds) = (text.strip_suffix(b"\x1A").unwrap_or(text), text.contains(&b'\n'));
        text.iter().map(|&byte| if byte == b'\r' && !has_feeds { b'\n' } else { byte }).collect()
    } else {
        let narrow = |c: char| u8::try_from(c).map_or_else(|_| c.to_string().into(), |b| vec![b]);
        filectl_text::decode_text(bytes)?.chars().flat_map(narrow).collect()
    };
    let (mut cleaned, mut in_heading) = (Vec::new(), true);
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let start = line.iter().take(6).take_while(|byte| byte.is_ascii_digit()).count();
        let mut words =
            line[start..].split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let first = words.next().unwrap_or_default().to_ascii_uppercase();
        let is_comment = first.starts_with(b"*") || matches!(line.get(6), Some(b'*' | b'/'));
        in_heading &= is_comment || !line.to_ascii_uppercase().windows(3).any(|w| w == b"-ID");
        let is_options = in_heading && matches!(&first[..], b"CBL" | b"PROCESS");
        cleaned.extend(if is_options { b"\n" } else { line });
    }
    Ok(cleaned)
}
