//! Runs schemes against servers in memory, and compares the servers' views exactly.
//!
//! A view's distribution is found by running a draw once for every way that its coins can fall, so it
//! is only for tiny tables.

use std::collections::HashMap;

use itertools::Itertools;
use rand::RngExt;

use super::{Coins, Protocol, Rate, Sent, Setting, choose};
use crate::{code::Code, field::Form, testing};

/// The setting of a small table on `code`, against `collude` servers, with rows that few
/// stripe counts divide.
pub fn setting(code: &Code, collude: usize) -> Setting<'_> {
    Setting { collude, ..Setting::new(code, 3, 22) }
}

/// Servers in memory, which hold the shares of a random table.
pub struct Servers<'a> {
    setting: Setting<'a>,
    /// Each block's rows, back to back.
    pub blocks: Vec<Vec<u8>>,
    /// Each server's rows.
    pub shares: Vec<Vec<Vec<u8>>>,
}

impl<'a> Servers<'a> {
    pub fn new(setting: &Setting<'a>) -> Self {
        let Setting { code, words, row_bytes, .. } = *setting;
        let mut rng = testing::rng(7);
        let rows =
            (0..words * code.dimension()).map(|_| testing::row(&mut rng, code.field(), row_bytes));
        let rows = rows.collect_vec();
        let share = |server| {
            let encoder = code.generator().select_columns(code.served(server)).transpose();
            rows.chunks(code.dimension())
                .flat_map(|message| encoder.apply(message, row_bytes))
                .collect()
        };
        let shares = (0..code.servers()).map(share).collect();
        Self {
            setting: *setting,
            blocks: rows.chunks(code.block_rows()).map(<[_]>::concat).collect(),
            shares,
        }
    }

    /// The answer `Q·W` of `server` to one `query`, computed by the definition.
    pub fn answer(&self, server: usize, form: Form, query: &[u8]) -> Vec<u8> {
        let field = self.setting.code.field();
        let share = &self.shares[server];
        form.coefficients.validate(field, query, share.len() * form.stripes).unwrap();
        let mut answer = vec![0; form.piece_bytes(field, self.setting.row_bytes)];
        for (r, row) in share.iter().enumerate() {
            for (s, piece) in row.chunks(answer.len()).enumerate() {
                let scale = form.coefficients.get(field, query, r * form.stripes + s);
                field.add_scaled_row(&mut answer, scale, piece);
            }
        }
        answer
    }

    /// One run's answers, server after server.
    pub fn answers(&self, form: Form, queries: &[Vec<Vec<u8>>]) -> Vec<Vec<u8>> {
        let mut answers = Vec::new();
        for (server, queries) in queries.iter().enumerate() {
            answers.extend(queries.iter().map(|query| self.answer(server, form, query)));
        }
        answers
    }
}

/// Asserts that the named scheme fetches the right blocks, and returns its rate.
#[track_caller]
pub fn assert_retrieves(scheme: &str, setting: &Setting) -> Rate {
    assert_runs(&*choose(setting, Some(scheme)).unwrap().protocol, setting)
}

/// Asserts that a protocol fetches the right blocks with the traffic it states. Returns its rate.
#[track_caller]
pub fn assert_runs(protocol: &dyn Protocol, setting: &Setting) -> Rate {
    let servers = Servers::new(setting);
    let traffic = protocol.traffic();
    let mut rng = testing::rng(8);
    let count = servers.blocks.len();
    for first in 0..count {
        let mut wanted = vec![first];
        wanted.resize_with(traffic.blocks, || rng.random_range(0..count));
        let draw = protocol.draw(&wanted, &mut rng);
        for (sent, &stated) in draw.queries.iter().zip_eq(&traffic.queries) {
            assert_eq!(sent.len(), stated);
        }
        let answers = servers.answers(traffic.form, &draw.queries);
        let answers = answers.iter().map(Vec::as_slice).collect_vec();
        let rows = draw.decoder.decode(
            setting.code.field(),
            &answers,
            traffic.form.stripes,
            setting.row_bytes,
        );
        let expected = wanted.iter().flat_map(|&block| servers.blocks[block].clone()).collect_vec();
        assert_eq!(rows, expected, "blocks {wanted:?} of {:?}", setting.code);
    }
    traffic.rate(setting)
}

/// Coins that follow one path through the tree of all outcomes.
#[derive(Default)]
struct CoinPath {
    tosses: Vec<Toss>,
    /// The number of tosses that the present run has used.
    depth: usize,
}

struct Toss {
    outcome: usize,
    bound: usize,
}

impl CoinPath {
    fn probability(&self) -> Rate {
        Rate::new(1, self.tosses.iter().map(|toss| toss.bound as u64).product())
    }

    /// Moves to the start of the next path, depth first. Returns whether there is one.
    fn advance(&mut self) -> bool {
        let Some(turn) = self.tosses.iter().rposition(|toss| toss.outcome + 1 < toss.bound) else {
            return false;
        };
        self.tosses.truncate(turn + 1);
        self.tosses[turn].outcome += 1;
        self.depth = 0;
        true
    }
}

impl Coins for CoinPath {
    fn below(&mut self, bound: usize) -> usize {
        if self.depth == self.tosses.len() {
            self.tosses.push(Toss { outcome: 0, bound });
        }
        self.depth += 1;
        self.tosses[self.depth - 1].outcome
    }
}

/// The exact distribution of what `experiment` returns, over all its randomness.
pub fn distribution<T: Eq + std::hash::Hash>(
    mut experiment: impl FnMut(&mut dyn Coins) -> T,
) -> HashMap<T, Rate> {
    let mut path = CoinPath::default();
    let mut outcomes = HashMap::new();
    loop {
        let outcome = experiment(&mut path);
        *outcomes.entry(outcome).or_default() += path.probability();
        if !path.advance() {
            return outcomes;
        }
    }
}

/// The first set of `setting.collude` servers whose joint view depends on the wanted blocks.
pub fn find_leak(protocol: &dyn Protocol, setting: &Setting) -> Option<Vec<usize>> {
    let code = setting.code;
    let traffic = protocol.traffic();
    let blocks = 0..setting.words * code.dimension() / traffic.block_rows(code);
    let secrets = itertools::repeat_n(blocks, traffic.blocks).multi_cartesian_product();
    let by_secret = secrets
        .map(|wanted| distribution(|coins| protocol.draw(&wanted, coins).queries))
        .collect_vec();

    let mut sets = (0..code.servers()).combinations(setting.collude);
    sets.find(|set| !by_secret.iter().map(|runs| view_of(set, runs)).all_equal())
}

/// The distribution of what `servers` see, given that of all the queries in `runs`.
fn view_of(servers: &[usize], runs: &HashMap<Sent, Rate>) -> HashMap<Sent, Rate> {
    let mut views = HashMap::new();
    for (queries, &probability) in runs {
        let seen = servers.iter().map(|&server| queries[server].clone()).collect_vec();
        *views.entry(seen).or_default() += probability;
    }
    views
}
