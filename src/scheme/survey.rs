//! Compares every scheme on one code: what each costs, or why it does not apply.
//!
//! A survey prepares and ranks each scheme just as a lookup would, so its default is the scheme that a
//! lookup takes.

use std::fmt;

use super::{Allowed, Rate, Retrieval, Setting, refusal::no_scheme, schemes};
use crate::{
    code::Code,
    error::{Error, Result, ensure},
    field::Form,
    query::{MAX_FOLD, Queries},
};

/// A table, and what is asked of lookups in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Workload {
    /// The words stored, in each part.
    pub words: usize,
    /// The length of a row.
    pub row_bytes: usize,
    /// The t of privacy: no t servers together may learn anything.
    pub collude: usize,
    /// The most servers that may be dead or wrong.
    pub tolerate: usize,
    /// The keys looked up together.
    pub keys: usize,
    /// How the queries are written.
    pub queries: Queries,
    /// The parts of a compact table, whose rows may be folded. `None` is a classic table.
    pub compact_parts: Option<usize>,
    /// Whether the table's blocks are single rows, as a build makes them on some codes.
    pub has_row_blocks: bool,
}

impl Workload {
    /// Lookups of one key in a table of `words` words with rows of `row_bytes` bytes, at t = 1 and with
    /// no faults.
    pub fn new(words: usize, row_bytes: usize) -> Self {
        Self {
            words,
            row_bytes,
            collude: 1,
            tolerate: 0,
            keys: 1,
            queries: Queries::Auto,
            compact_parts: None,
            has_row_blocks: false,
        }
    }

    /// The setting of this workload's lookups in one part of a table on `code`.
    fn setting<'a>(&self, code: &'a Code) -> Setting<'a> {
        let most_fold = if self.compact_parts.is_some() { MAX_FOLD } else { 1 };
        Setting {
            collude: self.collude,
            tolerate: self.tolerate,
            wanted: self.keys,
            allowed: Allowed::new(self.queries, most_fold, 1),
            has_row_blocks: self.has_row_blocks,
            ..Setting::new(code, self.words, self.row_bytes)
        }
    }
}

/// What a code costs to store, and what each scheme costs on it.
///
/// ```
/// use pirx::{code::Code, field::Field, scheme::{Survey, Workload}};
/// let code = Code::new("rs:n=5,k=2", &Field::default())?;
/// let survey = Survey::new(&code, Workload::new(10_000, 3000))?;
/// let star = survey.offers.iter().find(|offer| offer.name == "star").unwrap();
/// assert_eq!(star.rate.to_string(), "3/5");
/// # Ok::<(), pirx::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Survey {
    /// Bytes stored on all servers for each byte of the table.
    pub overhead: Fraction,
    /// The most servers, whichever they are, that can be lost without losing data.
    pub survives: usize,
    /// Whether losing one server more than `survives` can lose data. If not, the code was too large to
    /// find out.
    pub survives_exactly: bool,
    /// The rate to compare with: that of MDS storage with the same overhead, one block at a time.
    /// It is the capacity against single servers that all answer, and otherwise the best known for
    /// large tables. `None` where such storage allows no retrieval.
    pub bound: Option<Fraction>,
    /// The schemes that are private and within the limits.
    pub offers: Vec<Offer>,
    /// The name of each other scheme, and why it is not offered.
    pub refusals: Vec<(&'static str, Error)>,
    /// The scheme that a lookup uses unless it names one, or why there is none.
    pub default: Result<&'static str>,
}

/// A scheme that can be used, and the most that it costs for all the keys of a [`Workload`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Offer {
    /// The name by which a lookup chooses the scheme.
    pub name: &'static str,
    /// Where the scheme is proved.
    pub source: &'static str,
    /// Bytes of block recovered over bytes downloaded, where the stripes divide a row.
    pub rate: Fraction,
    /// The number of blocks that one run of the scheme fetches.
    pub blocks: usize,
    /// The form of its queries.
    pub form: Form,
    /// The kind of query that is sent.
    pub queries: Queries,
    /// The number of adjacent words that share a coefficient.
    pub fold: usize,
    /// The sums in each answer to a bucket query. Other queries have none.
    pub buckets: usize,
    /// The bytes sent to all servers.
    pub bytes_up: u64,
    /// The bytes received from all servers.
    pub bytes_down: u64,
    /// The most queries that one server answers, each a pass over its share.
    pub passes: u64,
    /// The number of servers that the scheme asks.
    pub servers: usize,
}

/// An exact ratio in lowest terms, shown as `3/5`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fraction(Rate);

impl Fraction {
    /// The nearest floating-point number.
    pub fn to_f64(self) -> f64 {
        *self.0.numer() as f64 / *self.0.denom() as f64
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/{}", self.0.numer(), self.0.denom()))
    }
}

impl Survey {
    /// Designs, certifies and prices every scheme for `workload` on `code`.
    pub fn new(code: &Code, workload: Workload) -> Result<Self> {
        ensure!(
            workload.words > 0 && workload.row_bytes > 0 && workload.keys > 0,
            Invalid,
            "there must be at least one word, one byte in a row and one key"
        );
        let setting = workload.setting(code);
        setting.check()?;

        let parts = workload.compact_parts.unwrap_or(1) as u64;
        let mut offers = Vec::new();
        let mut refusals = Vec::new();
        let mut ranks = Vec::new();
        for scheme in schemes() {
            match scheme.prepare(&setting) {
                Ok(retrieval) => {
                    if let Some(rank) =
                        scheme.rank(&retrieval.traffic, retrieval.encoding, &setting)
                    {
                        ranks.push((rank, scheme.name));
                    }
                    offers.push(Offer::new(&retrieval, &setting, parts));
                }
                Err(cause) => refusals.push((scheme.name, cause)),
            }
        }
        let cheapest = ranks.into_iter().min_by_key(|&(rank, _)| rank);

        let overhead = Rate::new(code.generator().columns() as u64, code.dimension() as u64);
        let (distance, survives_exactly) = code.distance_at_least();
        Ok(Self {
            overhead: Fraction(overhead),
            survives: distance - 1,
            survives_exactly,
            bound: bound(&setting).map(Fraction),
            offers,
            refusals,
            default: cheapest.map(|(_, name)| name).ok_or_else(|| no_scheme(&setting)),
        })
    }
}

impl Offer {
    /// The offer of `retrieval` on a table of `parts` parts, each of which is as `setting` describes.
    fn new(retrieval: &Retrieval, setting: &Setting, parts: u64) -> Self {
        let Retrieval { scheme, traffic, encoding, .. } = retrieval;
        let cost = traffic.cost_as(*encoding, setting);
        let kind = encoding.kind.traits();
        Self {
            name: scheme.name,
            source: scheme.source,
            rate: Fraction(traffic.rate(setting)),
            blocks: traffic.blocks,
            form: traffic.form,
            queries: kind.queries,
            fold: encoding.fold,
            buckets: if kind.buckets.is_some() { encoding.sums() } else { 0 },
            bytes_up: cost.bytes_up.saturating_mul(parts),
            bytes_down: cost.bytes_down.saturating_mul(parts),
            passes: cost.passes,
            servers: traffic.servers_asked(),
        }
    }
}

/// The rate to compare schemes with: [`Survey::bound`].
///
/// Let `R` be the rate of the code's served symbols. On `f` words, against single servers that all
/// answer, Banawan and Ulukus's capacity is `(1 − R)/(1 − R^f)`. Once that fraction is unwieldy, its limit
/// `1 − R` stands for it. Each further colluding or faulty server takes `1/n` from that limit.
fn bound(setting: &Setting) -> Option<Rate> {
    const MAX_DENOMINATOR: u64 = 1 << 16;

    let code = setting.code;
    let n = code.servers();
    let served: usize = (0..n).map(|server| code.served(server).len()).sum();
    let code_rate = Rate::new(code.dimension() as u64, served as u64);
    let further_servers = setting.collude - 1 + setting.tolerate;
    let spent = code_rate + Rate::new(further_servers as u64, n as u64);
    if spent >= Rate::ONE {
        return None;
    }

    let limit = Rate::ONE - spent;
    if further_servers == 0
        && let Ok(words) = u32::try_from(setting.words)
        && code_rate.denom().checked_pow(words).is_some_and(|power| power <= MAX_DENOMINATOR)
    {
        return Some(limit / (Rate::ONE - code_rate.pow(words as i32)));
    }
    Some(limit)
}

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;
    use crate::{
        code::families,
        scheme::{choose, testing::setting},
        testing::code,
    };

    #[test]
    fn the_default_is_the_scheme_that_a_lookup_takes() {
        for (family, words, collude) in iproduct!(families(), [2, 5000], [1, 2]) {
            let code = code(family.example, 256);
            let survey = Survey::new(&code, Workload { collude, ..Workload::new(words, 600) });
            let allowed = Allowed::new(Queries::Auto, 1, 1);
            let setting = Setting { words, row_bytes: 600, allowed, ..setting(&code, collude) };
            let chosen = choose(&setting, None).map(|retrieval| retrieval.scheme.name);
            assert_eq!(survey.and_then(|survey| survey.default).ok(), chosen.ok(), "{code}");
        }
    }

    #[test]
    fn the_bound_is_the_capacity_or_the_star_products_rate() {
        let code = code("rs:n=5,k=3", 256);
        for (words, collude, tolerate, expected) in [
            (2, 1, 0, Some("5/8")),
            (1000, 1, 0, Some("2/5")),
            (1000, 2, 0, Some("1/5")),
            (1000, 1, 1, Some("1/5")),
            (1000, 3, 0, None),
        ] {
            let workload = Workload { collude, tolerate, ..Workload::new(words, 100) };
            let bound = Survey::new(&code, workload).unwrap().bound;
            assert_eq!(bound.map(|bound| bound.to_string()).as_deref(), expected);
        }
    }
}
