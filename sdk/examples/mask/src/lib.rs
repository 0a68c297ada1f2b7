//! A field-masking exit: reads deliver records with some of their fields overwritten.
//!
//! ```toml
//! [[exits]]
//! plugin = "mask"
//! files = ["CARDVIEW"]
//! options = { fields = [{ offset = 16, length = 12 }], fill = "*" }
//! ```
//!
//! A read for update is refused, as its REWRITE would store the mask. Give programs that update
//! another file on the same data set. RIDFLD is not masked.

use filectl_plugin::{Call, Condition, Description, Exit, ExitSpec, Fault, Host, Options, Plugin};
use filectl_plugin::{Error, ErrorKind, Result, Verdict};
use serde::Deserialize;
use std::sync::Arc;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    fields: Vec<Field>,
    fill: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Field {
    offset: usize,
    length: usize,
}

struct Masking;

filectl_plugin::export_plugin!(Masking);

impl Plugin for Masking {
    fn describe() -> Description {
        Description::new("mask", env!("CARGO_PKG_VERSION")).with_exit()
    }

    fn start(_: Arc<dyn Host>) -> Result<Self> {
        Ok(Self)
    }

    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        let Settings { fields, fill } = spec.parse_options()?;
        match spec.encode(fill.as_deref().unwrap_or("*"))?[..] {
            [fill] => Ok(Box::new(Mask { fields, fill })),
            _ => Err(Error::new(ErrorKind::Config, "options: `fill` must be one character")),
        }
    }
}

struct Mask {
    fields: Vec<Field>,
    fill: u8,
}

impl Exit for Mask {
    fn before_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        let for_update = call.request.get().options.intersects(Options::UPDATE | Options::TOKEN);
        if self.fields.is_empty() || !for_update {
            return Ok(Verdict::Continue);
        }
        let message = "this file's records are masked, so they cannot be read for update";
        call.response.fault = Some(Fault::new(Condition::NotAuthorized, 101, message));
        Ok(Verdict::Bypass)
    }

    /// Whatever the condition: LENGERR and DUPKEY deliver data too.
    fn after_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        for &Field { offset, length } in &self.fields {
            let field = call.response.data.iter_mut().skip(offset).take(length);
            field.for_each(|byte| *byte = self.fill);
        }
        Ok(Verdict::Continue)
    }
}
