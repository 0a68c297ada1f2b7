//! Lines that were once punched cards.

/// The last column of text on a card.
pub const MARGIN: usize = 72;
/// The width of a card.
pub const CARD_COLUMNS: usize = 80;
const TAB_COLUMNS: usize = 8;

/// What columns 73 to 80 hold, if that is plainly a sequence number and not text.
pub fn sequence_number(line: &str) -> Option<&str> {
    let (start, before) = line.char_indices().nth(MARGIN - 1)?;
    let tail = &line[start + before.len_utf8()..];
    let field = tail.trim_start();
    let digits = field.bytes().rev().take_while(u8::is_ascii_digit).count();
    let is_number = if field.len() == CARD_COLUMNS - MARGIN {
        // After a full stop, it is the last qualifier of a name.
        digits >= 3
            && before != '.'
            && field.bytes().all(|b| b.is_ascii_alphanumeric() || b"@#$".contains(&b))
    } else {
        digits >= 3 && digits == field.len() && (tail != field || " -+".contains(before))
    };
    (is_number && tail.len() <= CARD_COLUMNS - MARGIN).then_some(tail)
}

/// A line without tabs or trailing blanks. A tab is one blank, unless it is what brings a sequence
/// number to its column.
pub fn without_tabs(line: &str) -> String {
    let line = line.trim_end();
    let expanded = expand_tabs(line);
    if sequence_number(&expanded).is_some() { expanded } else { line.replace('\t', " ") }
}

fn expand_tabs(line: &str) -> String {
    let mut pieces = line.split('\t');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    let mut columns = text.chars().count();
    for piece in pieces {
        let blanks = TAB_COLUMNS - columns % TAB_COLUMNS;
        text.extend(std::iter::repeat_n(' ', blanks).chain(piece.chars()));
        columns += blanks + piece.chars().count();
    }
    text
}
