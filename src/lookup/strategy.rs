//! How a list of keys is fetched from a table: all that is decided before any key is looked at.

use std::{
    ops::Range,
    sync::{Arc, Mutex},
};

use itertools::{Itertools, iproduct};
use rand::{TryRng, rngs::SysRng};

use super::{Choices, claimant::Terms, lock, roster::Agreement};
use crate::{
    error::{Hint, Result, ensure},
    query::{MAX_BUCKETS, Queries},
    scheme::{self, Allowed, Cost, Reach, Retrieval, Setting},
    table::Manifest,
    wire::Limits,
};

/// The bytes of queries and answers in memory at once, unless one run takes more.
const BATCH_BYTES: u64 = 64 << 20;
/// The servers' work for one batch, as [`Cost::work`] counts it. It keeps requests for many keys of
/// a large table within the timeout.
const BATCH_WORK: u64 = 1 << 37;
/// The most that one run may take. They stop a hostile manifest from exhausting memory.
const MAX_COEFFICIENTS: u64 = 1 << 29;
const MAX_KEY_BYTES: u64 = 1 << 28;
const MAX_ANSWER_BYTES: u64 = 1 << 32;
/// The most strategies that a session keeps: one for each number of keys and set of servers.
const KEPT: usize = 256;

/// The plan of a lookup: the scheme for each layer, the shares to ask, and the size of a batch.
pub(super) struct Strategy {
    pub manifest: Manifest,
    /// The t that the lookup is private against.
    pub collude: usize,
    pub sections: Vec<Section>,
    /// The shares that any section asks.
    pub asked: Vec<usize>,
    /// The most keys in one batch.
    pub batch: usize,
}

/// The parts of one layer, and the scheme that fetches from them. Their queries travel together: one
/// for each part, then the next for each.
pub(super) struct Section {
    pub parts: Range<usize>,
    pub retrieval: Arc<Retrieval>,
    pub rate: (u64, u64),
}

/// What a lookup asks of the scheme for each layer.
#[derive(Clone, Copy)]
struct Needs<'a> {
    collude: usize,
    tolerate: usize,
    wanted: usize,
    reach: Reach<'a>,
}

impl Strategy {
    /// Within the terms of all the claimants if that can be done, and else of all that are needed.
    fn new(agreement: &Agreement, choices: &Choices, keys: usize, turn: usize) -> Result<Self> {
        let Agreement { manifest, roster } = agreement;
        let code = manifest.code();
        let tolerate = roster.tolerate;
        let failed = roster.faults.len();
        let is_held = |share: &usize| roster.holders.iter().any(|holder| holder.share == *share);
        let (held, absent): (Vec<_>, Vec<_>) = (0..code.servers()).partition(is_held);
        // Planning for a large code takes seconds, and this does not.
        ensure!(
            held.iter().map(|&share| code.served(share).len()).sum::<usize>() >= code.block_rows(),
            Server,
            "these servers hold too little: no working server holds share {}{}",
            absent.iter().join(", "),
            roster.list()
        );
        // Of two that claim one share, one is faulty.
        let doubles = roster.holders.len() - held.len();
        let needs = |collude, tolerate, slack| Needs {
            collude,
            tolerate,
            wanted: keys.max(1),
            reach: Reach { absent: &absent, slack, turn },
        };
        // No server may lower t by failing or by stating narrow terms, so neither counts here.
        let is_allowed = |collude: usize| {
            let allowed =
                Allowed::new(choices.queries, manifest.layout().most_fold(), manifest.shards());
            let works =
                |needs| Self::with(manifest, needs, allowed, choices.scheme.as_deref()).is_ok();
            let lost = failed + doubles;
            let healthy = needs(collude, tolerate, 0);
            // Which shares the faulty servers hold is not known.
            let reach = Reach { absent: &absent[lost.min(absent.len())..], ..healthy.reach };
            works(Needs { reach, ..healthy }) || lost > 0 && works(needs(collude, tolerate, lost))
        };
        let collude = choices.collude.unwrap_or_else(|| match manifest.collude() {
            own if own == 1 || is_allowed(own) => own,
            own => 1 + (2..own).collect_vec().partition_point(|&lower| is_allowed(lower)),
        });
        // As many faults as were asked, with those seen among them; else only the rest, without those
        // seen; else with the shares that nobody has among them.
        let faults = [
            (tolerate, failed),
            ((tolerate - failed).saturating_sub(doubles), 0),
            (tolerate, tolerate),
        ];
        let mut outcomes = iproduct!([0, tolerate - failed], faults).unique().map(
            |(narrowest, (tolerate, slack))| {
                Self::without(narrowest, agreement, choices, needs(collude, tolerate, slack))
            },
        );
        let first = outcomes.next().expect("there is one");
        first.or_else(|cause| {
            outcomes.find_map(Result::ok).ok_or_else(|| cause.followed_by(roster.list()))
        })
    }

    /// Plans within the claimants' terms, but for the `narrowest` few.
    fn without(
        narrowest: usize,
        Agreement { manifest, roster }: &Agreement,
        choices: &Choices,
        needs: Needs,
    ) -> Result<Self> {
        let terms = || roster.holders.iter().map(|holder| &holder.terms);
        let least = |limit: fn(&Limits) -> usize| {
            terms().map(|terms| limit(&terms.limits)).sorted().nth(narrowest).unwrap_or(usize::MAX)
        };
        let offered = Queries::KINDS
            .map(|kind| terms().filter(|terms| !terms.takes(kind)).count() <= narrowest);
        let fold = least(|limits| limits.fold).min(manifest.layout().most_fold());
        let is_first_release = fold <= 1 && offered[1..].iter().all(|is_offered| !is_offered);
        let allowed = match (choices.queries, fold) {
            (Queries::Dense, ..=1) => Allowed::PLAIN,
            (Queries::Auto, _) if is_first_release => Allowed::PLAIN,
            (asked, _) => Allowed {
                offered,
                buckets: least(|limits| limits.buckets).min(MAX_BUCKETS),
                stripes: least(|limits| limits.stripes),
                query_bytes: least(|limits| limits.body_bytes) / manifest.parts(),
                answer_bytes: least(|limits| limits.reply_bytes) / manifest.parts(),
                ..Allowed::new(asked, fold, manifest.shards())
            },
        };
        Self::with(manifest, needs, allowed, choices.scheme.as_deref())
    }

    fn with(
        manifest: &Manifest,
        needs: Needs,
        allowed: Allowed,
        scheme: Option<&str>,
    ) -> Result<Self> {
        let Needs { collude, tolerate, wanted, reach } = needs;
        let mut sections = Vec::<Section>::new();
        let mut batch = usize::MAX;
        let mut size = Size::default();
        for (layer, parts) in manifest.layers() {
            let shape = Setting::new(manifest.code(), layer.words, layer.row_bytes);
            let has_row_blocks = layer.block_rows == Some(1);
            let setting =
                Setting { collude, tolerate, wanted, allowed, has_row_blocks, reach, ..shape };
            let like_base = sections.first().and_then(|base| base.imitate(&setting));
            let retrieval =
                Arc::new(like_base.map_or_else(|| scheme::choose(&setting, scheme), Ok)?);
            let Retrieval { traffic, encoding, .. } = &*retrieval;

            let run = traffic.cost_as(
                *encoding,
                &Setting {
                    wanted: 1,
                    allowed: Allowed { shards: manifest.shards(), ..allowed },
                    ..setting
                },
            );
            parts.clone().try_for_each(|part| size.add(manifest, &retrieval, part, &run))?;
            let runs = (BATCH_BYTES / run.bytes.max(1)).min(BATCH_WORK / run.work.max(1));
            batch =
                batch.min((runs as usize / parts.len()).max(1).saturating_mul(retrieval.blocks()));

            let rate = traffic.rate(&setting).into_raw();
            sections.push(Section { parts, retrieval, rate });
        }
        let asked = sections.iter().flat_map(Section::asked).sorted().dedup().collect();
        Ok(Self { manifest: manifest.clone(), collude, sections, asked, batch })
    }

    /// The range of `sections` that each request carries. Neighbours share a request if they have as
    /// many queries, written alike.
    pub fn requests(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        let are_alike = |Section { retrieval: a, .. }: &Section,
                         Section { retrieval: b, .. }: &Section| {
            (a.encoding, &a.traffic, a.blocks()) == (b.encoding, &b.traffic, b.blocks())
        };
        self.sections.chunk_by(are_alike).scan(0, |end, alike| {
            *end += alike.len();
            Some(*end - alike.len()..*end)
        })
    }
}

impl Section {
    /// This scheme on a patch, so that it asks the same servers. With point keys too, it needs no
    /// request of its own.
    fn imitate(&self, setting: &Setting) -> Option<Retrieval> {
        let own = self.retrieval.encoding.kind.traits();
        let asked = if own.is_logarithmic { own.queries } else { setting.allowed.asked };
        let setting = Setting { allowed: Allowed { asked, ..setting.allowed }, ..*setting };
        scheme::choose(&setting, Some(self.retrieval.scheme.name)).ok()
    }

    /// The shares that get queries.
    pub fn asked(&self) -> impl Iterator<Item = usize> {
        self.retrieval.traffic.queries.iter().positions(|&queries| queries > 0)
    }

    /// The number of the table's blocks in each block that the scheme fetches.
    pub fn blocks_at_a_time(&self, manifest: &Manifest) -> usize {
        let code = manifest.code();
        let (layer, _) = manifest.part(self.parts.start);
        self.retrieval.traffic.block_rows(code) / layer.block_rows(code)
    }

    /// The length of the answer to one query on one part.
    pub fn answer_bytes(&self, manifest: &Manifest) -> usize {
        let row_bytes = manifest.part(self.parts.start).0.row_bytes;
        self.retrieval.encoding.answer_bytes(manifest.code().field(), row_bytes)
    }
}

/// What one run on each part so far takes.
#[derive(Default)]
struct Size {
    coefficients: u64,
    key_bytes: u64,
    bytes_down: u64,
}

impl Size {
    fn add(
        &mut self,
        manifest: &Manifest,
        retrieval: &Retrieval,
        part: usize,
        run: &Cost,
    ) -> Result<()> {
        let Retrieval { traffic, encoding, .. } = retrieval;
        let coefficients = iproduct!(traffic.queries.iter().enumerate(), 0..manifest.shards())
            .map(|((share, &queries), shard)| {
                (queries as u64).saturating_mul(
                    encoding.coefficients(manifest.extent(part, share, shard)) as u64,
                )
            })
            .fold(self.coefficients, u64::saturating_add);
        let bytes_down = self.bytes_down.saturating_add(run.bytes_down);
        let key_bytes = self.key_bytes.saturating_add(if encoding.kind.traits().keys > 0 {
            run.bytes_up
        } else {
            0
        });
        *self = Self { coefficients, key_bytes, bytes_down };
        ensure!(
            key_bytes <= MAX_KEY_BYTES,
            Unsupported,
            hint = Hint::Queries.choice(Queries::Auto),
            "one lookup would send {key_bytes} bytes of keys, past the limit of {MAX_KEY_BYTES}: use {hint}"
        );
        ensure!(
            coefficients <= MAX_COEFFICIENTS && bytes_down <= MAX_ANSWER_BYTES,
            Unsupported,
            "one key would take {coefficients} coefficients up and {bytes_down} bytes down, past the limits \
         of {MAX_COEFFICIENTS} and {MAX_ANSWER_BYTES}: choose another scheme or row size"
        );
        Ok(())
    }
}

/// A cache of the latest strategies, since certifying one may take longer than the lookup.
#[derive(Default)]
pub(super) struct Strategies(Mutex<Vec<(Grounds, usize, Arc<Strategy>)>>);

/// All that a strategy follows from, besides the user's choices.
#[derive(PartialEq)]
struct Grounds {
    manifest: Manifest,
    keys: usize,
    faults: usize,
    holders: Vec<(usize, Terms)>,
}

impl Strategies {
    /// The strategy for a lookup of `keys` keys under `agreement`, cached or new. Where several sets of
    /// servers cost the same, each call draws one at random.
    pub fn get(
        &self,
        agreement: &Agreement,
        choices: &Choices,
        keys: usize,
    ) -> Result<Arc<Strategy>> {
        let holders = agreement.roster.holders.iter().map(|h| (h.share, h.terms.clone())).collect();
        let faults = agreement.roster.faults.len();
        let grounds = Grounds { manifest: agreement.manifest.clone(), keys, faults, holders };
        let turn = SysRng.try_next_u32().unwrap_or(0) as usize;
        let is_alike = |(known, its_turn, strategy): &&(Grounds, usize, Arc<Strategy>)| {
            let sets = strategy.sections[0].retrieval.sets();
            *known == grounds && its_turn % sets == turn % sets
        };
        if let Some((.., known)) = lock(&self.0).iter().find(is_alike) {
            return Ok(known.clone());
        }
        let strategy = Arc::new(Strategy::new(agreement, choices, keys, turn)?);
        let mut kept = lock(&self.0);
        // Each holds its version's side files.
        kept.retain(|(known, ..)| known.manifest == grounds.manifest);
        kept.insert(0, (grounds, turn, strategy.clone()));
        kept.truncate(KEPT);
        Ok(strategy)
    }
}
