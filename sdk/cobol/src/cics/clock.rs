//! ASKTIME, FORMATTIME and DELAY. ABSTIME counts milliseconds of local time from the start of 1900.

use super::operands::Operands;
use super::{Raised, raise};
use filectl_client::Condition::InvalidRequest;
use time::{Date, Duration, Month, PrimitiveDateTime, Time};

/// Gives the local time, from the year down to the millisecond.
pub(crate) type Clock = extern "C" fn(&mut [i32; 7]);

const EPOCH: PrimitiveDateTime = match Date::from_ordinal_date(1900, 1) {
    Ok(date) => date.midnight(),
    Err(_) => panic!("1900 has a first day"),
};
const HOUR_MS: i64 = 3_600_000;

pub(super) fn now(clock: Clock) -> PrimitiveDateTime {
    let mut parts = [0; 7];
    clock(&mut parts);
    let [month, day, hour, minute, second] = [1, 2, 3, 4, 5].map(|at| parts[at] as u8);
    let date =
        Month::try_from(month).and_then(|month| Date::from_calendar_date(parts[0], month, day));
    let time = Time::from_hms_milli(hour, minute, second.min(59), parts[6] as u16);
    date.unwrap_or(EPOCH.date()).with_time(time.unwrap_or(Time::MIDNIGHT))
}

pub(super) fn absolute(time: PrimitiveDateTime) -> i64 {
    (time - EPOCH).whole_milliseconds() as i64
}

pub(super) fn format(operands: &Operands<'_>, asked: Option<i64>) -> Result<(), Raised> {
    // Programs get away with an item that is too short, since CICS goes on past its end.
    let asked = asked.filter(|_| operands.get("ABSTIME").is_some_and(|given| given.size() < 8));
    let absolute = asked.or(operands.number("ABSTIME")).filter(|&milliseconds| milliseconds >= 0);
    let Some(time) = absolute.and_then(|since| EPOCH.checked_add(Duration::milliseconds(since)))
    else {
        return raise(InvalidRequest, 1, "ABSTIME is negative, or past the year 9999");
    };
    let put = |option, form: &str, separator, default: &str| {
        let separator = operands.get(separator).map(|given| {
            let mut byte = default.into();
            given.value.into_iter().for_each(|_| given.load(1, &mut byte));
            byte
        });
        let parts =
            Vec::from_iter(form.as_bytes().chunk_by(u8::eq).map(|letters| part(time, letters)));
        let text = parts.join(&separator.unwrap_or_default()[..]);
        operands.set_text(option, &text, form.len() + parts.len() - 1);
    };
    for given in operands.all() {
        match given.name {
            "DATE" => put("DATE", "MMDDYY", "DATESEP", "/"),
            "FULLDATE" => put("FULLDATE", "MMDDYYYY", "DATESEP", "/"),
            "TIME" => put("TIME", "hhmmss", "TIMESEP", ":"),
            form if form.bytes().all(|letter| b"YMD".contains(&letter)) => {
                put(form, form, "DATESEP", "/")
            }
            _ => {}
        }
    }
    operands.set_text("DATEFORM", b"MMDDYY", 6);
    for (option, number) in [
        ("DAYCOUNT", (time - EPOCH).whole_days() + 1),
        ("DAYOFMONTH", time.day().into()),
        ("DAYOFWEEK", time.weekday().number_days_from_sunday().into()),
        ("MONTHOFYEAR", u8::from(time.month()).into()),
        ("YEAR", time.year().into()),
        ("MILLISECONDS", time.millisecond().into()),
    ] {
        operands.set_number(option, number);
    }
    Ok(())
}

fn part(time: PrimitiveDateTime, letters: &[u8]) -> Vec<u8> {
    let number = match letters {
        b"YYYY" => time.year(),
        b"YY" => time.year() % 100,
        b"MM" => u8::from(time.month()).into(),
        b"DDD" => time.ordinal().into(),
        b"DD" => time.day().into(),
        b"hh" => time.hour().into(),
        b"mm" => time.minute().into(),
        _ => time.second().into(),
    };
    format!("{number:0width$}", width = letters.len()).into()
}

pub(super) fn delay(operands: &Operands<'_>, clock: Clock) -> Result<(), Raised> {
    let parts = match operands.number("INTERVAL").or(operands.number("TIME")) {
        Some(hhmmss) => [Some(hhmmss / 10_000), Some(hhmmss / 100 % 100), Some(hhmmss % 100), None],
        None => ["HOURS", "MINUTES", "SECONDS", "MILLISECS"].map(|unit| operands.number(unit)),
    };
    let (alone, mut total) = (parts.iter().flatten().count() == 1, 0);
    let units = [(HOUR_MS, 100, 4), (60_000, 60, 5), (1000, 60, 6), (1, 1000, 22)];
    for (count, (unit_ms, limit, resp2)) in parts.into_iter().zip(units) {
        let (count, limit) =
            (count.unwrap_or(0), if alone { 100 * HOUR_MS / unit_ms } else { limit });
        if !(0..limit).contains(&count) {
            return raise(InvalidRequest, resp2, "the time is out of range");
        }
        total += count * unit_ms;
    }
    if operands.has("TIME") || operands.has("UNTIL") {
        total -= absolute(now(clock)) % (24 * HOUR_MS);
        // A time within the last six hours has passed, and an earlier one is tomorrow's.
        total += if total < -6 * HOUR_MS { 24 * HOUR_MS } else { 0 };
    }
    std::thread::sleep(std::time::Duration::from_millis(total.max(0) as u64));
    Ok(())
}
