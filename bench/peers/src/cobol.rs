//! One COBOL batch program, built with filectl's file handler and with GnuCOBOL's own.

use crate::Plan;
use crate::figures::{Figures, Unit};
use crate::process::{self, succeed};
use anyhow::{Result, ensure};
use std::{process::Command, time::Instant};

pub fn run(plan: &Plan, figures: &mut Figures) -> Result<()> {
    let (records, programs) = (plan.records / 5, plan.scratch()?);
    let programs = programs.path();
    std::fs::write(programs.join("batch.cbl"), include_str!("batch.cbl"))?;
    let build = ["cobol", "build", "batch.cbl", "-o", "filectl", "--", "-O2"];
    succeed(process::filectl(programs)?.args(build))?;
    let build = ["-x", "-O2", "batch.cbl", "-o", "gnucobol"];
    succeed(Command::new("cobc").current_dir(programs).args(build))?;
    for _ in 0..plan.rounds() {
        for engine in ["filectl", "gnucobol"] {
            let dir = plan.scratch()?;
            std::fs::write(dir.path().join("region.toml"), "region.name = 'BENCH'")?;
            let mut program = Command::new(programs.join(engine));
            program.arg(records.to_string()).current_dir(&dir).env_remove("FILECTL_CONFIG");
            let start = Instant::now();
            let output = succeed(&mut program)?;
            let rate = (4 * records) as f64 / start.elapsed().as_secs_f64();
            let totals: Result<Vec<u64>, _> = output.split_whitespace().map(str::parse).collect();
            ensure!(totals == Ok(vec![records, 3 * records]), "{engine} printed {output}");
            figures.of(engine).add("cobol-batch", Unit::Rate, rate);
        }
    }
    Ok(())
}
