//! A plugin that misbehaves on request, for filectl's own tests.
//!
//! Its access method is VSAM, with faults. Its exit does what a command's key says. A test makes
//! another build by changing the two letters after `PROBE-BUILD=` in a copy of the library.

mod exit;

use filectl_plugin::{Change, DataSet, Description, Entry, Exit, ExitSpec, Host, OpenSpec, Phase};
use filectl_plugin::{Error, ErrorKind, Level, Plugin, Result, Scan};
use filectl_vsam_engine::Vsam;
use std::sync::Arc;

/// A stamp, and a flaw: `O` opens no data set, `C` panics at checkpoints, and `.` is none.
static BUILD: [u8; 14] = *b"PROBE-BUILD=1.";

fn build() -> [u8; 2] {
    let [.., stamp, flaw] = *std::hint::black_box(&BUILD);
    [stamp, flaw]
}

struct Probe(Arc<dyn Host>, Vsam);

filectl_plugin::export_plugin!(Probe);

impl Plugin for Probe {
    fn describe() -> Description {
        let mut method = Vsam::describe().access_methods.remove(0);
        method.name = "probe".into();
        let version = char::from(build()[0]).to_string();
        Description::new("probe", &version).with_access_method(method).with_exit()
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        host.log(Level::Warn, "the probe has started");
        host.gauge("probe_stamp", f64::from(build()[0] - b'0'));
        Ok(Self(Arc::clone(&host), Vsam::start(host)?))
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        if build()[1] == b'O' {
            return Err(Error::new(ErrorKind::Unsupported, "this build opens nothing"));
        }
        Ok(Box::new(Faulty(Arc::clone(&self.0), self.1.open(spec)?)))
    }

    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        Ok(Box::new(exit::Scripted::new(spec)?))
    }
}

/// Reads show the stamp in place of `?`. A record that holds `!` is stored, and then it panics.
/// Backouts fail while the data directory has a file `no-backout`.
struct Faulty(Arc<dyn Host>, Box<dyn DataSet>);

impl DataSet for Faulty {
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        self.1.scan(scan, &mut |entry| {
            assert!(!entry.record.contains(&b'%'), "a read met %");
            let stamp = |&byte: &u8| if byte == b'?' { build()[0] } else { byte };
            let (record, mut entry): (Vec<_>, _) =
                (entry.record.iter().map(stamp).collect(), *entry);
            entry.record = &record;
            visit(&entry)
        })
    }

    fn next_address(&self, length: usize) -> Result<u64> {
        self.1.next_address(length)
    }

    fn apply(&self, change: &Change<'_>, token: &mut Vec<u8>) -> Result<()> {
        if change.phase == Phase::Undo && self.0.storage().open("no-backout").is_ok() {
            return Err(Error::new(ErrorKind::Io, "the probe refuses to back out"));
        }
        self.1.apply(change, token)?;
        assert!(!change.after.unwrap_or_default().contains(&b'!'), "a change met !");
        Ok(())
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        self.1.checkpoint_lsn()
    }

    fn finish_checkpoint(&self, lsn: u64) -> Result<()> {
        assert!(build()[1] != b'C', "this build takes no checkpoints");
        if self.0.storage().open("no-checkpoint").is_ok() {
            return Err(Error::new(ErrorKind::Other, "the probe refuses to take a checkpoint"));
        }
        self.1.finish_checkpoint(lsn)
    }
}
