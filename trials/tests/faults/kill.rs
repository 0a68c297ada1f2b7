//! A real process, killed in the middle of its work.

use filectl_client::{ErrorKind, Region};
use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

pub fn transfers(config: &Path, first: u64) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_transfers"));
    command.arg(config).args([first.to_string(), "100000".into()]).stdout(Stdio::piped());
    command.spawn().unwrap()
}

#[test]
fn kill_9_during_transfers_loses_no_acknowledged_commit_and_leaves_no_partial_one() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("region.toml");
    // Checkpoints and the recycling of the log run all the time.
    std::fs::write(
        &config,
        format!("{}checkpoint_log_size = \"16KiB\"\n{}", crate::SMALL, crate::BANK),
    )
    .unwrap();
    filectl_trials::found(&Region::open(&config).unwrap(), &["LEFT", "RIGHT", "HISTORY"]).unwrap();

    let (mut random, mut acknowledged) = (fastrand::Rng::with_seed(9), BTreeSet::new());
    for round in 0..8 * crate::seeds().end {
        let mut child = transfers(&config, round << 32);
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut ids = lines.map(|line| line.unwrap().parse::<u64>().unwrap());
        let (before, wanted) = (acknowledged.len(), random.usize(1..500));
        acknowledged.extend(ids.by_ref().take(wanted));
        assert_eq!(acknowledged.len() - before, wanted, "it ended by itself");

        let refusal = Region::open(&config).unwrap_err();
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(refusal.kind(), ErrorKind::InUse);
        assert!(refusal.message().contains(&format!("process {}", child.id())), "{refusal}");
        acknowledged.extend(ids);

        // Every other crash is left for the next victim to recover.
        if round % 2 == 1 {
            let region = Region::open(&config).unwrap();
            let stored = filectl_trials::audit(&region.task().unwrap()).unwrap();
            assert_eq!(acknowledged.difference(&stored).next(), None);
        }
    }
}
