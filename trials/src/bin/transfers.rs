//! `transfers REGION FIRST-ID COUNT` makes transfers from eight tasks, and prints the id of each
//! that committed. Trials kill it.

use filectl_client::Region;
use std::error::Error;
use std::sync::atomic::{AtomicU64, Ordering};

fn main() -> Result<(), Box<dyn Error>> {
    let [_, config, first, count] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: transfers REGION FIRST-ID COUNT".into());
    };
    let (region, first) = (Region::open(config)?, first.parse()?);
    let (next, end) = (AtomicU64::new(first), first + count.parse::<u64>()?);
    let tasks = (0..8).map(|_| region.task()).collect::<Result<Vec<_>, _>>()?;
    std::thread::scope(|scope| {
        for task in tasks {
            let ids = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            scope.spawn(move || {
                for id in ids.take_while(|&id| id < end) {
                    match filectl_trials::transfer(&task, id) {
                        Ok(()) => println!("{id}"),
                        Err(_) => drop(task.rollback()),
                    }
                }
            });
        }
    });
    Ok(region.close()?)
}
