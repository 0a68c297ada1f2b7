//! Where z/OS would put the next record of an ESDS.

const CIDF: u64 = 4;
const RDF: u64 = 3;

/// The control interval that is being filled.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs)]
pub struct Tail {
    pub ci: u64,
    /// The bytes of its records, and of their RDFs.
    pub data: u64,
    pub control: u64,
    /// The length of its last record, and how many in a row have that length.
    pub length: u64,
    pub run: u64,
}

impl Tail {
    /// The RBA of one more record, and the tail after it.
    pub fn add(self, ci_size: u64, length: usize) -> (u64, Self) {
        // An empty record takes a byte, so that its address is its own.
        let length = (length as u64).max(1);
        let fresh = Self { ci: self.used_intervals(), ..Self::default() };
        if length + RDF + CIDF > ci_size {
            let segments = length.div_ceil(ci_size - 2 * RDF - CIDF);
            return (fresh.ci * ci_size, Self { ci: fresh.ci + segments, ..fresh });
        }
        let run = if length == self.length { self.run + 1 } else { 1 };
        let control = self.control + if run > 2 { 0 } else { RDF };
        if self.data + length + control + CIDF > ci_size {
            return (
                fresh.ci * ci_size,
                Self { data: length, control: RDF, length, run: 1, ..fresh },
            );
        }
        (
            self.ci * ci_size + self.data,
            Self { data: self.data + length, control, length, run, ..self },
        )
    }

    /// How many control intervals hold records.
    pub fn used_intervals(self) -> u64 {
        self.ci + u64::from(self.run > 0)
    }
}
