//! What was measured.

use filectl_driver::Outcome;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Unit {
    /// Operations a second. Of all the others, less is better.
    Rate,
    Milliseconds,
    Seconds,
    Mebibytes,
    /// Times the records' own bytes.
    Ratio,
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        let digits = |value: f64| {
            let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
            format!("{value:.decimals$}")
        };
        match self {
            Self::Rate if value >= 999_500.0 => digits(value / 1e6) + "M",
            Self::Rate if value >= 999.5 => digits(value / 1e3) + "k",
            Self::Rate => digits(value),
            Self::Milliseconds => digits(value) + " ms",
            Self::Seconds => digits(value) + " s",
            Self::Mebibytes => digits(value) + " MiB",
            Self::Ratio => digits(value) + "×",
        }
    }
}

/// One workload on one engine.
#[derive(Serialize, Deserialize)]
pub struct Figure {
    pub workload: String,
    pub engine: String,
    pub unit: Unit,
    /// One from each round, in ascending order. Never empty.
    samples: Vec<f64>,
}

impl Figure {
    pub fn median(&self) -> f64 {
        let count = self.samples.len();
        self.samples[count / 2].midpoint(self.samples[(count - 1) / 2])
    }

    pub fn range(&self) -> (f64, f64) {
        (self.samples[0], self.samples[self.samples.len() - 1])
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Figures {
    pub all: Vec<Figure>,
    /// Whose figures `add` takes.
    engine: String,
}

impl Figures {
    pub fn of(&mut self, engine: &str) -> &mut Self {
        self.engine = engine.into();
        self
    }

    pub fn add(&mut self, workload: &str, unit: Unit, value: f64) {
        eprintln!("{:>12} {workload:<26} {}", self.engine, unit.show(value));
        let (workload, engine) = (workload.into(), self.engine.clone());
        self.merge(Figure { workload, engine, unit, samples: vec![value] });
    }

    pub fn add_transactions(&mut self, workload: &str, outcome: &Outcome) {
        self.add(workload, Unit::Rate, outcome.rate());
        let p99 = outcome.latency(0.99).as_secs_f64() * 1e3;
        self.add(&format!("{workload}-p99"), Unit::Milliseconds, p99);
    }

    pub fn extend(&mut self, other: Self) {
        other.all.into_iter().for_each(|figure| self.merge(figure));
    }

    fn merge(&mut self, new: Figure) {
        match self
            .all
            .iter_mut()
            .find(|old| old.workload == new.workload && old.engine == new.engine)
        {
            Some(old) => {
                old.samples.extend(new.samples);
                old.samples.sort_by(f64::total_cmp);
            }
            None => self.all.push(new),
        }
    }

    pub fn get(&self, workload: &str, engine: &str) -> Option<&Figure> {
        self.all.iter().find(|figure| figure.workload == workload && figure.engine == engine)
    }

    /// An object for each rate. The other figures are fields of the rate that they go with.
    pub fn to_json(&self) -> Value {
        let object = |figure: &Figure| {
            let Figure { workload, engine, .. } = figure;
            let (lowest, highest) = figure.range();
            let mut object = json!({
                "workload": workload, "engine": engine, "ops_per_second": figure.median(),
                "lowest": lowest, "highest": highest, "rounds": figure.samples.len(),
            });
            let p99 = format!("{workload}-p99");
            for (owner, name, field) in [
                (workload.as_str(), p99.as_str(), "p99_ms"),
                ("load", "size", "size_ratio"),
                ("load", "memory", "peak_resident_mib"),
                ("large-txn-16", "large-memory-beyond-pool", "resident_beyond_pool_mib"),
                ("large-txn-16", "large-restart", "restart_seconds"),
            ] {
                if let Some(other) = self.get(name, engine).filter(|_| owner == workload) {
                    object[field] = other.median().into();
                }
            }
            object
        };
        self.all.iter().filter(|figure| figure.unit == Unit::Rate).map(object).collect()
    }
}
