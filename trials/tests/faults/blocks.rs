//! Two tasks on BDAM data sets of each format, which their first open creates.

use crate::workload::{End, Length, Workload};
use fastrand::Rng;
use filectl_client::{Command, Condition, IdKind, Options, Region, Request, Task};
use filectl_testkit::sim::SimDisk;
use std::collections::BTreeMap;

const FILES: &str = r#"
[files.FIXED]
dsname = "T.FIXED"
access = "bdam"
options = { block_size = 600, record_size = 200, blocks = 12 }
[files.KEYED]
dsname = "T.KEYED"
access = "bdam"
options = { block_size = 600, blocks = 5000, block_key_length = 4, addressing = "hex" }
[files.VARIABLE]
dsname = "T.VARIABLE"
access = "bdam"
options = { format = "variable", block_size = 900, blocks = 5000 }
[files.UNDEF]
dsname = "T.UNDEF"
access = "bdam"
options = { format = "undefined", block_size = 9000, blocks = 500 }
"#;
const NAMES: [&str; 4] = ["FIXED", "KEYED", "VARIABLE", "UNDEF"];
const RECORD_BYTES: usize = 200;
const FIXED_BYTES: usize = 3 * RECORD_BYTES;

/// The blocks that are not as formatting left them, by file and RIDFLD.
type Written = BTreeMap<(&'static str, Vec<u8>), Vec<u8>>;

#[derive(Default)]
pub struct Blocks {
    certain: Written,
    /// That, with the commit that has begun and not been answered.
    attempted: Option<Written>,
}

/// Runs a command, and returns its RIDFLD and data, unless a browse has ended.
fn run(task: &mut Task, request: &Request<'_>) -> Result<Option<[Vec<u8>; 2]>, End> {
    let response = task.execute(request);
    match &response.fault {
        None => Ok(Some([response.ridfld.clone(), response.data.clone()])),
        Some(fault) if fault.condition() == Condition::EndFile => Ok(None),
        Some(fault) => Err(End::Failed(fault.to_string())),
    }
}

fn observe(region: &Region) -> Result<Written, End> {
    let (mut task, mut written) = (region.task()?, Written::new());
    for file in NAMES {
        let mut start = Request::new(Command::StartBrowse, file);
        start.ridfld = Some(&[0; 3]);
        run(&mut task, &start)?;
        while let Some([ridfld, block]) = run(&mut task, &Request::new(Command::ReadNext, file))? {
            if block.iter().any(|&byte| byte != 0) {
                written.insert((file, ridfld), block);
            }
        }
    }
    Ok(written)
}

impl Blocks {
    /// Rewrites one record of a fixed block. Each task has blocks of its own.
    fn rewrite(
        &self,
        task: &mut Task,
        own: &mut Written,
        ridfld: [u8; 4],
        fill: u8,
    ) -> Result<(), End> {
        let name = ("FIXED", ridfld[..3].to_vec());
        let known = own.get(&name).or(self.certain.get(&name));
        let mut block = known.cloned().unwrap_or(vec![0; FIXED_BYTES]);
        let record = &mut block[usize::from(ridfld[3]) * RECORD_BYTES..][..RECORD_BYTES];
        let mut read = Request::new(Command::Read, "FIXED");
        (read.ridfld, read.id_kind, read.options) =
            (Some(&ridfld[..]), IdKind::DeblockRecord, Options::UPDATE);
        if run(task, &read)?.is_none_or(|[_, found]| found != record) {
            return Err(End::Wrong("FIXED gave another record than was written".into()));
        }
        record.fill(fill);
        task.file("FIXED").rewrite(record)?;
        own.insert(name, block);
        Ok(())
    }

    fn add(
        task: &mut Task,
        own: &mut Written,
        file: &'static str,
        random: &mut Rng,
    ) -> Result<(), End> {
        let length = match file {
            "KEYED" => FIXED_BYTES,
            "VARIABLE" => random.usize(5..900),
            _ => random.usize(1..9000),
        };
        let (mut block, mut ridfld) = (vec![random.u8(1..); length], vec![0, random.u8(..3), 0]);
        match file {
            "KEYED" => ridfld.extend(random.u32(..1 << 31).to_be_bytes()),
            "VARIABLE" => block[..4].copy_from_slice(&((length as u32) << 16).to_be_bytes()),
            _ => {}
        }
        let mut write = Request::new(Command::Write, file);
        (write.ridfld, write.from) = (Some(&ridfld[..]), Some(&block[..]));
        own.extend(run(task, &write)?.map(|[ridfld, _]| ((file, ridfld), block.clone())));
        Ok(())
    }

    fn commit(&mut self, task: &Task, own: &mut Written) -> Result<(), End> {
        self.attempted.insert(self.certain.clone()).append(own);
        task.commit()?;
        self.certain = self.attempted.take().unwrap();
        Ok(())
    }
}

impl Workload for Blocks {
    fn live(&mut self, disk: &SimDisk, seed: u64, length: Length) -> Result<(), End> {
        let region = crate::open(disk, FILES)?;
        let found = observe(&region)?;
        if self.attempted.take().is_none_or(|attempted| attempted != found) && found != self.certain
        {
            return Err(End::Wrong("the blocks are not those of any commit".into()));
        }
        self.certain = found;
        let mut tasks = [(region.task()?, Written::new()), (region.task()?, Written::new())];
        let mut random = Rng::with_seed(seed);
        for _ in 0..length.of(130, 12) {
            let (number, file) = (random.u8(..2), NAMES[random.usize(..4)]);
            let (task, own) = &mut tasks[usize::from(number)];
            match random.usize(..100) {
                0..15 => self.commit(task, own)?,
                15..21 => task.rollback().map(|()| own.clear())?,
                21..27 => region.catalog().verify(&format!("T.{file}"))?,
                _ if file == "FIXED" => {
                    let ridfld = [0, 0, random.u8(..6) * 2 + number, random.u8(..3)];
                    self.rewrite(task, own, ridfld, random.u8(1..))?;
                }
                _ => Self::add(task, own, file, &mut random)?,
            }
        }
        drop(tasks);
        Ok(region.close()?)
    }
}
