//! A small bank, whose books show whether any commit was lost or torn.
//!
//! A transfer debits an account in file `LEFT` or `RIGHT`, credits one in the other, and notes
//! itself in `HISTORY`. The three files may be in different regions.

use filectl_client::catalog::{Cluster, Entry, KeyField, LoadOptions, Organization};
use filectl_client::{FileResult, Region, Result, Task};
use std::collections::BTreeSet;

/// How many accounts each side has.
pub const ACCOUNTS: u64 = 20;
const SIDES: [&str; 2] = ["LEFT", "RIGHT"];

fn words(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn word(record: &[u8], at: usize) -> u64 {
    u64::from_be_bytes(record.as_chunks().0[at])
}

/// Defines `BANK.FILE` for each of these files, with every account at zero.
pub fn found(region: &Region, files: &[&str]) -> Result<()> {
    for file in files {
        let mut cluster = Cluster::new(&format!("BANK.{file}"), Organization::Ksds, 16, 32);
        cluster.key = KeyField { length: 8, offset: 0 };
        region.catalog().define(Entry::Cluster(cluster.clone()))?;
        let mut loader = region.catalog().loader(&cluster.name, LoadOptions::default())?;
        for account in (0..ACCOUNTS).filter(|_| SIDES.contains(file)) {
            loader.add(&words(&[account, 0]))?;
        }
        loader.finish()?;
    }
    Ok(())
}

/// Makes the transfer with this id, which decides its accounts, its amount and its order of locking.
pub fn transfer(task: &Task, id: u64) -> FileResult<()> {
    let mut random = fastrand::Rng::with_seed(id);
    let (accounts, amount) =
        ([random.u64(..ACCOUNTS), random.u64(..ACCOUNTS)], random.u64(1..1000));
    let first = random.usize(..2);
    for side in [first, 1 - first] {
        let mut file = task.file(SIDES[side]);
        let balance = word(&file.read_for_update(&accounts[side].to_be_bytes())?, 1);
        file.rewrite(&words(&[accounts[side], moved(balance, side, amount)]))?;
    }
    task.file("HISTORY")
        .write(&id.to_be_bytes(), &words(&[id, accounts[0], accounts[1], amount]))?;
    task.commit()
}

fn moved(balance: u64, side: usize, amount: u64) -> u64 {
    if side == 0 { balance.wrapping_sub(amount) } else { balance.wrapping_add(amount) }
}

/// Returns the ids in the history.
///
/// # Panics
/// Unless every balance is exactly what the history makes it.
pub fn audit(task: &Task) -> FileResult<BTreeSet<u64>> {
    let (mut ids, mut expected) = (BTreeSet::new(), [[0; ACCOUNTS as usize]; 2]);
    for entry in task.file("HISTORY").browse_all()? {
        let entry = entry?;
        ids.insert(word(&entry, 0));
        for (side, balances) in expected.iter_mut().enumerate() {
            let balance = &mut balances[word(&entry, 1 + side) as usize];
            *balance = moved(*balance, side, word(&entry, 3));
        }
    }
    for (file, expected) in SIDES.iter().zip(expected) {
        for (account, expected) in (0..ACCOUNTS).zip(expected) {
            // For update, so that a retained lock shows.
            let balance = word(&task.file(file).read_for_update(&account.to_be_bytes())?, 1);
            task.file(file).unlock()?;
            assert_eq!(balance, expected, "account {account} of {file}");
        }
    }
    task.rollback().map(|()| ids)
}
