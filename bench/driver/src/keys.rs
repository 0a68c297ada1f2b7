//! Keys, and how often each is chosen.

/// The length of a key.
pub const KEY_BYTES: usize = 16;

/// A number in decimal digits.
pub type Key = [u8; KEY_BYTES];

/// The key of a number below 10¹⁶. It is made by table, to stay out of what is measured.
#[inline]
pub fn key(mut number: u64) -> Key {
    static DIGITS: [[u8; 2]; 100] = {
        let (mut table, mut n) = ([[0; 2]; 100], 0);
        while n < 100 {
            table[n as usize] = [b'0' + n / 10, b'0' + n % 10];
            n += 1;
        }
        table
    };
    let mut key = [0; KEY_BYTES];
    for pair in key.as_chunks_mut().0.iter_mut().rev() {
        *pair = DIGITS[(number % 100) as usize];
        number /= 100;
    }
    key
}

/// How often each record is chosen.
#[derive(Clone, Copy, Debug)]
pub enum Popularity {
    /// All alike.
    Uniform,
    /// By Zipf's law: the nth most popular about 1/n as often as the first. The popular ones are
    /// spread over the file.
    Skewed,
}

impl Popularity {
    /// A number below `count`, which is from 1 to 2³².
    #[inline]
    pub fn choose(self, random: &mut fastrand::Rng, count: u64) -> u64 {
        /// A prime above any count, so that multiplying by it permutes the numbers.
        const SPREAD: u128 = 11_400_714_819_323_198_549;
        match self {
            Self::Uniform => random.u64(..count),
            Self::Skewed => {
                let rank = ((count + 1) as f64).powf(random.f64()) as u64;
                (u128::from(rank) * SPREAD % u128::from(count)) as u64
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_its_number_in_decimal() {
        for number in [0, 7, 1_234_567, 9_999_999_999_999_999] {
            assert_eq!(key(number), format!("{number:016}").as_bytes());
        }
    }

    #[test]
    fn skew_favours_a_few_records_and_reaches_all() {
        let (mut random, mut counts) = (fastrand::Rng::with_seed(1), [0; 100]);
        (0..100_000)
            .for_each(|_| counts[Popularity::Skewed.choose(&mut random, 100) as usize] += 1);
        counts.sort_unstable();
        assert!(counts[0] > 0 && counts[90..].iter().sum::<u32>() > 50_000);
    }
}
