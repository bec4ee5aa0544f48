//! How so many keys are fetched from a table: all that is decided before any key is looked at.

use std::{
    ops::Range,
    sync::{Arc, Mutex},
};

use itertools::{Itertools, iproduct};
use rand::{TryRng, rngs::SysRng};

use super::{Choices, discovery::Agreement, holder::Terms, lock, roster::Roster};
use crate::{
    error::{Error, Result, ensure},
    query::{MAX_BUCKETS, Queries},
    scheme::{self, Cost, Reach, Retrieval, Setting, Writing},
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
const MAX_ANSWER_BYTES: u64 = 1 << 32;
/// A session keeps the strategies for so many numbers of keys and sets of servers.
const KEPT: usize = 256;

pub(super) struct Strategy {
    pub manifest: Manifest,
    /// The t that it is private against.
    pub collude: usize,
    pub sections: Vec<Section>,
    /// The shares that any section asks.
    pub asked: Vec<usize>,
    /// The keys of one batch.
    pub batch: usize,
}

/// Parts whose queries travel together: one of each, then the next of each.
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
    /// Within the terms of all the holders if that can be done, and else of all that are needed.
    fn new(agreement: &Agreement, choices: &Choices, keys: usize, turn: usize) -> Result<Self> {
        let Agreement { manifest, roster } = agreement;
        let (code, tolerate, failed) = (manifest.code(), roster.tolerate, roster.faults.len());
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
            let writing =
                Writing::new(choices.queries, manifest.layout().most_fold(), manifest.shards());
            let works =
                |needs| Self::with(manifest, needs, writing, choices.scheme.as_deref()).is_ok();
            let (lost, healthy) = (failed + doubles, needs(collude, tolerate, 0));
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
            outcomes
                .find_map(Result::ok)
                .ok_or_else(|| Error::new(cause.kind(), format!("{cause}{}", roster.list())))
        })
    }

    /// It disregards so many of the narrowest terms.
    fn without(
        narrowest: usize,
        Agreement { manifest, roster }: &Agreement,
        choices: &Choices,
        needs: Needs,
    ) -> Result<Self> {
        let terms = || roster.holders.iter().map(|holder| &holder.terms);
        let least = |limit: fn(&Limits) -> usize, most| {
            terms()
                .map(|terms| limit(&terms.limits).min(most))
                .sorted()
                .nth(narrowest)
                .unwrap_or(most)
        };
        let [points, buckets] = [Queries::Point, Queries::Buckets]
            .map(|kind| terms().filter(|terms| !terms.takes(kind)).count() <= narrowest);
        let fold = least(|limits| limits.fold, manifest.layout().most_fold());
        let writing = match Writing::new(choices.queries, fold, manifest.shards()) {
            Writing { asked: Queries::Dense, fold: ..=1, .. } => Writing::PLAIN,
            Writing { asked: Queries::Auto, fold: ..=1, .. } if !points && !buckets => {
                Writing::PLAIN
            }
            writing => Writing {
                points,
                buckets: if buckets { least(|limits| limits.buckets, MAX_BUCKETS) } else { 0 },
                answer_bytes: least(|limits| limits.reply_bytes, usize::MAX),
                ..writing
            },
        };
        let with = |writing, scheme| Self::with(manifest, needs, writing, scheme);
        let cheapest = with(writing, choices.scheme.as_deref());
        let is_usable = |strategy: &Self| strategy.suits(roster);
        if choices.queries != Queries::Auto
            || writing == Writing::PLAIN
            || cheapest.as_ref().is_ok_and(is_usable)
        {
            return cheapest;
        }
        // Other queries may favour a scheme that needs more servers, or wider limits, than these
        // have. The scheme for dense ones is then the one to try.
        let dense = Writing { asked: Queries::Dense, ..writing };
        let Ok(dense) =
            with(if fold > 1 { dense } else { Writing::PLAIN }, choices.scheme.as_deref())
        else {
            return cheapest;
        };
        let rewritten = with(writing, Some(dense.sections[0].retrieval.scheme.name));
        Ok(rewritten.ok().filter(is_usable).unwrap_or(dense))
    }

    fn with(
        manifest: &Manifest,
        needs: Needs,
        writing: Writing,
        scheme: Option<&str>,
    ) -> Result<Self> {
        let Needs { collude, tolerate, wanted, reach } = needs;
        let writing = Writing { answer_bytes: writing.answer_bytes / manifest.parts(), ..writing };
        let (mut sections, mut batch) = (Vec::<Section>::new(), usize::MAX);
        let mut size = Size::default();
        for (layer, parts) in manifest.layers() {
            let shape = Setting::new(manifest.code(), layer.words, layer.row_bytes);
            let has_row_blocks = layer.block_rows == Some(1);
            let setting =
                Setting { collude, tolerate, wanted, writing, has_row_blocks, reach, ..shape };
            let like_base = sections.first().and_then(|base| base.imitate(&setting));
            let retrieval =
                Arc::new(like_base.map_or_else(|| scheme::choose(&setting, scheme), Ok)?);
            let Retrieval { traffic, encoding, .. } = &*retrieval;

            let run = traffic.cost_as(
                *encoding,
                &Setting {
                    wanted: 1,
                    writing: Writing { shards: manifest.shards(), ..writing },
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

    /// The sections of each request: those that have as many queries, written alike.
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

    /// Whether these servers can run it, with no more faults than they have.
    fn suits(&self, roster: &Roster) -> bool {
        let mut roster = roster.clone();
        roster.holders.retain(|holder| self.asked.contains(&holder.share));
        roster.holders.iter().all(|holder| holder.can_run(self).is_ok())
            && roster.spare(&self.asked).is_ok()
    }
}

impl Section {
    /// This scheme on a patch, so that it asks the same servers. With point keys too, it needs no
    /// request of its own.
    fn imitate(&self, setting: &Setting) -> Option<Retrieval> {
        let is_point = self.retrieval.encoding.kind.queries() == Queries::Point;
        let asked = if is_point { Queries::Point } else { setting.writing.asked };
        let setting = Setting { writing: Writing { asked, ..setting.writing }, ..*setting };
        scheme::choose(&setting, Some(self.retrieval.scheme.name)).ok()
    }

    /// The shares that get queries.
    pub fn asked(&self) -> impl Iterator<Item = usize> {
        self.retrieval.traffic.queries.iter().positions(|&queries| queries > 0)
    }

    /// The table's blocks in each that its scheme fetches.
    pub fn blocks_at_a_time(&self, manifest: &Manifest) -> usize {
        let (code, (layer, _)) = (manifest.code(), manifest.part(self.parts.start));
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
        *self = Self { coefficients, bytes_down };
        ensure!(
            coefficients <= MAX_COEFFICIENTS && bytes_down <= MAX_ANSWER_BYTES,
            Unsupported,
            "one key would take {coefficients} coefficients up and {bytes_down} bytes down, past the limits \
         of {MAX_COEFFICIENTS} and {MAX_ANSWER_BYTES}: choose another scheme or row size"
        );
        Ok(())
    }
}

/// The latest strategies, since certifying one may take longer than the lookup.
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
    /// Where several sets of servers cost the same, each call draws one.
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
