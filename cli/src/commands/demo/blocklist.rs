//! A made-up blocklist of any length. Each row follows from its number, so a lookup can be checked.

use std::{
    io::Cursor,
    time::{Duration, Instant},
};

use pirx::{
    input::{Input, Options},
    table::Match,
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

const COLUMNS: &str = "domain,threat,listed,evidence\n";
const BAITS: [&str; 6] = ["bank", "parcel", "prize", "wallet", "mail", "invoice"];
const LURES: [&str; 5] = ["login", "update", "verify", "claim", "support"];
const THREATS: [&str; 4] = ["phishing", "malware", "scam", "botnet"];

pub struct Blocklist {
    pub csv: String,
    pub rows: usize,
}

impl Blocklist {
    /// A list of `most` rows, or of as many as can be made within `time`.
    pub fn generate(most: usize, time: Duration) -> Self {
        let start = Instant::now();
        let mut list = Self { csv: COLUMNS.into(), rows: 0 };
        while list.rows < most {
            list.csv.extend([&row(list.rows).join(","), "\n"]);
            list.rows += 1;
            if list.rows.is_multiple_of(10_000) && start.elapsed() > time {
                break;
            }
        }
        list
    }

    /// The list as a build's input. Each domain covers the hosts below it, unless `options` choose
    /// another key or way of matching.
    pub fn into_input(self, mut options: Options) -> pirx::Result<Input> {
        if options.matching.is_none() && options.key.is_none() {
            options.matching = Some(Match::Domain);
        }
        Input::from_reader("blocklist.csv", Cursor::new(self.csv), &options)
    }
}

/// The cells of row `number`. The first is its key, a domain that can never be registered.
pub fn row(number: usize) -> [String; 4] {
    let mut random = SmallRng::seed_from_u64(number as u64);
    let bait = BAITS[random.random_range(..BAITS.len())];
    let lure = LURES[random.random_range(..LURES.len())];
    let threat = THREATS[random.random_range(..THREATS.len())];
    [
        format!("{bait}-{lure}-{number}.example"),
        threat.into(),
        format!("2025-{:02}-{:02}", random.random_range(1..=12), random.random_range(1..=28)),
        format!("sha1:{:032x}{:08x}", random.random::<u128>(), random.random::<u32>()),
    ]
}
