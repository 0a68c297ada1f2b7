//! The options of one command, with their values.

use super::{Abend, Raised};
use crate::shim::Value;

pub(super) struct Operands<'a> {
    pub(super) verb: &'a str,
    options: Vec<Given<'a>>,
}

pub(super) struct Given<'a> {
    pub(super) name: &'a str,
    pub(super) label: u16,
    pub(super) value: Option<&'a Value>,
    /// A constant has no storage beyond its own length, and takes no result.
    pub(super) constant: bool,
}

impl Given<'_> {
    /// Replaces the buffer's content with the first `length` bytes of the value.
    pub(super) fn load(&self, length: usize, buffer: &mut Vec<u8>) {
        buffer.clear();
        if let Some(value) = self.value {
            value.load(if self.constant { length.min(value.size()) } else { length }, buffer);
        }
        buffer.resize(length, b' ');
    }

    pub(super) fn size(&self) -> usize {
        self.value.map_or(0, Value::size)
    }
}

impl<'a> Operands<'a> {
    pub(super) fn new(descriptor: &'a str, values: &'a [Value]) -> Self {
        let (mut words, mut values) = (descriptor.split(' '), values.iter());
        let verb = words.next().unwrap_or_default();
        let mut this = Self { verb, options: Vec::new() };
        for word in words {
            let (name, rest) = word.split_at(word.find(['=', '#', '~', ':']).unwrap_or(word.len()));
            let value = match rest {
                "=" | "#" => values.next(),
                _ => rest.strip_prefix('~').and_then(|first| this.get(first)?.value),
            };
            let label = rest.strip_prefix(':').and_then(|label| label.parse().ok()).unwrap_or(0);
            this.options.push(Given { name, label, value, constant: rest == "#" });
        }
        this
    }

    pub(super) fn check_addresses(&self) -> Result<(), Raised> {
        let nowhere =
            |given: &&Given<'_>| given.value.is_some_and(|value| value.address().is_null());
        match self.all().find(nowhere) {
            Some(given) => {
                let cause = format!("the item in {} of {} has no address", given.name, self.verb);
                Err(Raised::Abend(Abend::new("ASRA", cause)))
            }
            None => Ok(()),
        }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Given<'a>> {
        self.options.iter()
    }

    pub(super) fn get(&self, name: &str) -> Option<&Given<'a>> {
        self.all().find(|given| given.name == name)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    fn value(&self, name: &str) -> Option<&'a Value> {
        self.get(name)?.value.filter(|value| !value.address().is_null())
    }

    pub(super) fn number(&self, name: &str) -> Option<i64> {
        self.value(name).map(Value::number)
    }

    pub(super) fn text(&self, name: &str) -> Option<String> {
        let (value, mut bytes) = (self.value(name)?, Vec::new());
        value.load(value.size(), &mut bytes);
        Some(String::from_utf8_lossy(&bytes).trim_end_matches([' ', '\0']).into())
    }

    /// A name of at most `length` characters. CICS looks no further, however long the item is.
    pub(super) fn name(&self, option: &str, length: usize) -> Option<String> {
        Some(String::from_iter(self.text(option)?.chars().take(length)).trim_end().into())
    }

    pub(super) fn set_number(&self, name: &str, number: i64) {
        self.value(name).into_iter().for_each(|value| value.set_number(number));
    }

    /// Stores text padded to `width`, or as much of that as the item holds.
    pub(super) fn set_text(&self, name: &str, text: &[u8], width: usize) {
        if let Some(value) = self.value(name) {
            let mut text = text.to_vec();
            text.resize(width.min(value.size()), b' ');
            value.store(&text);
        }
    }

    pub(super) fn set_address(&self, name: &str, address: usize) {
        self.set_text(name, &address.to_ne_bytes(), size_of::<usize>());
    }
}
