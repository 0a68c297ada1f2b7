//! Retention dates, as days from 1970-01-01.

use crate::deck::Failure;
use crate::syntax::Param;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const DAY_SECONDS: u64 = 86_400;
const NEVER: u32 = u32::MAX;
/// 9999-12-31.
const LAST_DAY: u32 = 2_932_896;

fn day_of(time: SystemTime) -> u32 {
    (time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() / DAY_SECONDS) as u32
}

fn first_day(year: u32) -> Option<u32> {
    humantime::parse_rfc3339(&format!("{year:04}-01-01T00:00:00Z")).ok().map(day_of)
}

/// `yyyyddd`, or `yyddd` in the 1900s.
fn ordinal_date(text: &str) -> Option<u32> {
    let number = text.parse::<u32>().ok().filter(|_| [5, 7].contains(&text.len()))?;
    let (year, day) = (number / 1000 + if text.len() == 5 { 1900 } else { 0 }, number % 1000);
    match (year, day) {
        (1999, 365 | 366) | (1999 | 9999, 999) | (9999, 365 | 366) => Some(NEVER),
        (..1970, ..=366) => Some(0),
        (_, 1..=366) => Some(first_day(year)? + day - 1),
        _ => None,
    }
}

/// The last day on which TO or FOR protects an entry.
pub(crate) fn retention(param: &Param) -> Result<Option<u32>, Failure> {
    match (param.name(), param.number(0)) {
        ("TO", _) => ordinal_date(param.text())
            .map(Some)
            .ok_or_else(|| param.invalid("needs a date as yyyyddd")),
        (_, 0) => Ok(None),
        (_, 9999) => Ok(Some(NEVER)),
        (_, days @ ..=93_000) => Ok(Some(day_of(SystemTime::now()) + days as u32)),
        _ => Err(param.invalid("takes at most 93000 days")),
    }
}

/// As LISTCAT shows it: `yyyy.ddd`.
pub(crate) fn show(day: Option<u32>) -> String {
    let Some(day) = day else { return "0000.000".into() };
    let time = UNIX_EPOCH + Duration::from_secs(u64::from(day.min(LAST_DAY)) * DAY_SECONDS);
    let year =
        humantime::format_rfc3339(time).to_string()[..4].parse().ok().filter(|_| day <= LAST_DAY);
    year.and_then(|year| Some(format!("{year}.{:03}", day - first_day(year)? + 1)))
        .unwrap_or_else(|| "9999.999".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinal_dates() {
        assert_eq!(ordinal_date("1970002"), Some(1));
        for (text, shown) in [("2028366", "2028.366"), ("98001", "1998.001"), ("99365", "9999.999")]
        {
            assert_eq!(show(ordinal_date(text)), shown);
        }
        assert_eq!(["2028367", "2028000", "202801", "20X8001"].map(ordinal_date), [None; 4]);
    }
}
