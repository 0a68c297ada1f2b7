//! Seeded tests: how long they run, and damaged copies of good input.

use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// What `FILECTL_SEEDS` says, or 1. Every seeded test runs that many times as long.
pub fn seeds() -> u64 {
    let seeds = std::env::var("FILECTL_SEEDS").ok();
    seeds.map_or(1, |count| count.parse().expect("FILECTL_SEEDS takes a number"))
}

/// Punctuation, odd characters and numbers at the edges of their types, parted by `|`.
const PIECES: &[u8] =
    b"(|)|'|\"|,|.|;|=|*|&|/|-|+|#| |\t|\n|\r|\0|\x1A|\x1B[2J|\xC2\x9B|\xC3\xA9|\xFF|\
    \xEF\xBB\xBF|/*|*/|\n//|-\n|+\n|,\n// |../|0|-1|255|256|32768|65536|4294967295|4294967296|\
    18446744073709551615|99999999999999999999|\x01|\x04|\x80|\0\0\0\0|\xFF\xFF\xFF\xFF";

/// Calls `check` on `rounds` damaged copies of the samples, times [`seeds`]. `check` says whether
/// the input was accepted.
///
/// # Panics
/// If `check` does, after printing the input. Also if all were accepted or none was, because the
/// damage then reaches too little.
pub fn mutations(samples: &[impl AsRef<[u8]>], rounds: u64, mut check: impl FnMut(&[u8]) -> bool) {
    let samples: Vec<_> = samples.iter().map(AsRef::as_ref).collect();
    let (rounds, mut accepted) = (rounds * seeds(), 0);
    for round in 0..rounds {
        let mut random = Rng::with_seed(round);
        let mut input = samples[round as usize % samples.len()].to_vec();
        for _ in 0..random.choice([1, 1, 1, 2, 2, 3, 6]).unwrap_or(1) {
            let donor = samples[random.usize(..samples.len())];
            mutate(&mut input, donor, &mut random);
        }
        match catch_unwind(AssertUnwindSafe(|| check(&input))) {
            Ok(verdict) => accepted += u64::from(verdict),
            Err(panic) => {
                eprintln!("round {round} failed on b\"{}\"", input.escape_ascii());
                resume_unwind(panic);
            }
        }
    }
    println!("{accepted} of {rounds} damaged inputs were accepted");
    assert!(0 < accepted && accepted < rounds);
}

fn mutate(input: &mut Vec<u8>, donor: &[u8], random: &mut Rng) {
    let pieces: Vec<_> = PIECES.split(|&byte| byte == b'|').collect();
    let piece = pieces[random.usize(..pieces.len())];
    let at = random.usize(..=input.len());
    let reach = |length: usize| input.len().min(at + length);
    let (end, new) = match random.u8(..16) {
        0 => (input.len(), Vec::new()),
        1 => (reach(random.usize(1..20)), Vec::new()),
        2 | 3 => (reach(1), vec![input.get(at).unwrap_or(&0) ^ 1 << random.u8(..8)]),
        4 => (reach(1), vec![input.get(at).unwrap_or(&0).wrapping_add_signed(random.i8(-4..=4))]),
        5 => (at, piece.repeat(random.usize(..300))),
        6 => (at, input[at..reach(random.usize(1..40))].repeat(random.usize(1..70))),
        7..=9 => {
            let from = &donor[random.usize(..=donor.len())..];
            (reach(random.usize(..8)), from[..from.len().min(random.usize(..60))].to_vec())
        }
        10 | 11 => {
            // In place of the next number, which an edit at a random place seldom hits whole.
            let start = at + input[at..].iter().take_while(|byte| !byte.is_ascii_digit()).count();
            let digits = input[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            let numbers: Vec<_> = pieces.iter().filter(|piece| piece[0].is_ascii_digit()).collect();
            input.splice(start..start + digits, numbers[random.usize(..numbers.len())].to_vec());
            return;
        }
        12 | 13 => (reach(piece.len()), piece.to_vec()),
        _ => (reach(random.usize(..3)), piece.to_vec()),
    };
    input.splice(at..end, new);
}
