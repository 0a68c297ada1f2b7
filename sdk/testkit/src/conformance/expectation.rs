//! Judging one result.

use filectl_types::Condition;
use serde_json::Value;

/// Whether a line of `exec --json` meets the text after `=>`. Nothing meets a malformed one.
pub(super) fn meets(expectation: &str, result: &Value) -> bool {
    let mut quoted = false;
    let mut terms = expectation.split(|c| {
        quoted ^= c == '\'';
        c == ' ' && !quoted
    });
    let outcome = terms.next().unwrap_or_default();
    let (name, detail) = outcome.split_once('/').unwrap_or((outcome, ""));
    let Some(condition) = Condition::from_name(name) else { return false };
    let explained = result["message"].as_str().is_some_and(|message| !message.is_empty());
    if result["condition"] != name || explained == (condition == Condition::Normal) {
        return false;
    }
    if condition == Condition::Abend {
        return result["abend"] == detail;
    }
    let (waits, fields): (Vec<_>, Vec<_>) =
        terms.filter(|term| !term.is_empty()).partition(|&term| term == "waited");
    result["resp"] == condition.resp()
        && (detail.is_empty() || detail.parse().is_ok_and(|resp2: u32| result["resp2"] == resp2))
        && (result["waited"] == true) != waits.is_empty()
        && fields.iter().all(|term| holds(term, result) == Some(true))
}

fn holds(term: &str, result: &Value) -> Option<bool> {
    let (field, want) = term.split_once('=')?;
    let got = result.pointer(&format!("/{}", field.replace('.', "/")))?;
    Some(if let Some(digits) = want.strip_prefix("X'") {
        got.as_str()?.eq_ignore_ascii_case(digits.strip_suffix('\'')?)
    } else if let Some(text) = want.strip_prefix('\'') {
        let latin1 = hex::decode(got.as_str()?).ok()?.into_iter().map(char::from);
        latin1.eq(text.strip_suffix('\'')?.chars())
    } else if field == "ridfld" {
        u64::from_str_radix(got.as_str()?, 16).ok()? == want.parse::<u64>().ok()?
    } else {
        *got == serde_json::from_str(want).unwrap_or_else(|_| Value::from(want))
    })
}

#[cfg(test)]
mod tests {
    use super::meets;

    #[test]
    fn every_part_of_an_expectation_can_fail() {
        let result = serde_json::json!({
            "condition": "LENGERR", "resp": 22, "resp2": 11, "message": "short", "waited": true,
            "data": "41204a", "ridfld": "0100", "length": 7, "status": { "open": "closed" },
        });
        let right =
            "LENGERR/11 data='A J' data=X'41204A' ridfld=256 length=7 status.open=closed waited";
        assert!(meets(right, &result));
        for (part, wrong) in [
            ("LENGERR", "NOTFND"),
            ("/11", "/12"),
            ("'A J'", "'A'"),
            ("4A'", "4B'"),
            ("256", "100"),
            ("=7", "=8"),
            ("closed", "open"),
            ("length", "numrec"),
            (" waited", ""),
            ("=7", ""),
        ] {
            assert!(!meets(&right.replace(part, wrong), &result), "{wrong}");
        }
    }
}
