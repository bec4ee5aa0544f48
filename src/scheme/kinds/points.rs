//! A certified plan's bit masks, written as point keys, which are private against single servers.
//!
//! A pair of point keys is a distributed point function (DPF). Each key expands to a pseudorandom bit for
//! every word, and the two expansions differ only at the wanted word.
//!
//! A mask is a sum of the rows of the masks' generator, each times a random vector `u` over the words. The
//! certificate shows that what the selectors add to one server's coefficients is a sum of such rows too.
//! So for each row a server needs either `u`, or `u` with the wanted word's bit flipped, and those are the
//! two keys of one pair. A round draws a fresh pair for each row and stripe, and for each block that it
//! selects in that stripe. No server gets both keys of any pair.

use std::ops::Range;

use itertools::Itertools;

use crate::{
    code::Code,
    error::{Hint, Result, ensure},
    field::Coefficients,
    matrix::Matrix,
    query::{
        Encoding, Kind, Queries,
        point::{key_pair, term_bytes},
    },
    scheme::{Coins, Masks, Plan, Round, Selector, Sent, Setting, Traffic},
};

pub(super) fn check(Setting { collude, code, .. }: &Setting) -> Result<()> {
    ensure!(
        *collude == 1,
        Unsupported,
        hint = Hint::Queries.choice(Queries::Auto),
        "point queries hide a key only from single servers, since two with different keys learn it: at t = {collude} use {hint}"
    );
    ensure!(
        code.field().characteristic() == 2,
        Unsupported,
        hint = Hint::Queries.choice(Queries::Auto),
        "point queries expand to bits, which are private masks only in characteristic 2: over {} use {hint}",
        code.field()
    );
    Ok(())
}

/// Point queries with as many terms as `plan` needs for each stripe, or why keys would not be private.
pub(super) fn encoding(plan: &Plan, traffic: &Traffic, setting: &Setting) -> Result<Encoding> {
    ensure!(
        setting.collude == 1 && traffic.form.coefficients == Coefficients::Bits,
        Unsupported,
        "point keys are private only as bit masks against single servers, and its masks are not such"
    );
    let needed = plan.rounds_by_mask_code().map(|rounds| terms_needed(rounds, setting.code));
    let terms = needed.fold(1, usize::max);
    Ok(Encoding { kind: Kind::Point { terms }, ..traffic.form.into() })
}

/// The most terms that a query of `rounds` needs in one stripe: one for each row of the generator that
/// adds to the query, and for each block that is selected. The `rounds` share the code of their masks.
fn terms_needed(rounds: &[Round], code: &Code) -> usize {
    let masks = &rounds[0].masks;
    let rows = masks.columns(code).into_iter().map(|columns| masks.rows_on(columns).count());
    let most_rows = rows.max().unwrap_or(1);
    let most_blocks = rounds.iter().map(Round::most_blocks).max().unwrap_or(1);
    most_rows * most_blocks
}

/// Draws each server's point queries for the `wanted` words, on the shard that holds the range `words`.
/// Each query has `terms` terms for each stripe.
pub(super) fn draw(
    plan: &Plan,
    code: &Code,
    terms: usize,
    words: Range<usize>,
    wanted: &[usize],
    coins: &mut dyn Coins,
) -> Sent {
    let mut by_server = vec![Vec::new(); code.servers()];
    for Round { masks, selectors } in &plan.rounds {
        let mut round = PointRound::new(masks, code, words.clone());
        for stripe in 0..plan.stripes {
            let in_stripe = selectors.iter().filter(|s| s.stripe == stripe).collect_vec();
            // A stripe in which nothing is selected still gets its mask, as if for block 0.
            let blocks = in_stripe.iter().map(|s| s.block).unique().pad_using(1, |_| 0);
            for block in blocks {
                let of_block = in_stripe.iter().copied().filter(|s| s.block == block);
                round.add_terms(wanted[block], of_block, coins);
            }
            round.pad_to((stripe + 1) * terms);
        }
        for (&server, query) in masks.servers.iter().zip(round.queries) {
            by_server[server].push(query);
        }
    }
    by_server
}

/// One round's point queries to one shard, as they are written term by term.
struct PointRound<'a> {
    masks: &'a Masks,
    code: &'a Code,
    /// The words that the shard holds.
    words: Range<usize>,
    /// The columns of the masks' generator that belong to each query.
    columns: Vec<Range<usize>>,
    queries: Vec<Vec<u8>>,
}

impl<'a> PointRound<'a> {
    fn new(masks: &'a Masks, code: &'a Code, words: Range<usize>) -> Self {
        let columns = masks.columns(code);
        let queries = vec![Vec::new(); columns.len()];
        Self { masks, code, words, columns, queries }
    }

    /// Appends the terms that stand for a fresh mask, with `selectors` added at `word`.
    fn add_terms<'s>(
        &mut self,
        word: usize,
        selectors: impl Iterator<Item = &'s Selector>,
        coins: &mut dyn Coins,
    ) {
        let masks = self.masks;
        let words = &self.words;

        // If the word is in another shard then nothing is selected here. The pairs are drawn all the same,
        // for any point, and every server gets the first key of each.
        let is_here = words.contains(&word);
        let point = if is_here { word - words.start } else { 0 };
        let pairs = (0..masks.generator.rows())
            .map(|_| key_pair(words.len(), point, [coins.block(), coins.block()]))
            .collect_vec();
        let flips = self.flips(selectors);

        for (query, (bytes, columns)) in self.queries.iter_mut().zip(&self.columns).enumerate() {
            for row in masks.rows_on(columns.clone()) {
                let is_flipped = is_here && flips[(masks.servers[query], row)] == 1;
                let marks = &masks.generator.row(row)[columns.clone()];
                bytes.extend(&pairs[row][usize::from(is_flipped)]);
                bytes.extend(Coefficients::Bits.encode(self.code.field(), marks));
            }
        }
    }

    /// Fills each query with zeros up to `terms` terms. Such a term marks no symbol, and so adds nothing.
    fn pad_to(&mut self, terms: usize) {
        for (bytes, columns) in self.queries.iter_mut().zip(&self.columns) {
            bytes.resize(terms * term_bytes(self.words.len(), columns.len()), 0);
        }
    }

    /// Which keys are the flipped ones. The result has a row for each server, with a 1 for each of the
    /// generator's rows in a sum that equals, on that server's queries, what `selectors` add.
    fn flips<'s>(&self, selectors: impl Iterator<Item = &'s Selector>) -> Matrix {
        let Self { masks, code, columns, .. } = self;
        let field = code.field();
        let generator = &masks.generator;

        let mut shift = Matrix::zero(field, 1, generator.columns());
        let mut selected_servers = Vec::new();
        for selector in selectors {
            shift.row_mut(0)[columns[selector.query].start + selector.symbol] ^= selector.value;
            selected_servers.push(masks.servers[selector.query]);
        }

        let mut flips = Matrix::zero(field, code.servers(), generator.rows());
        for server in selected_servers.into_iter().unique() {
            let seen =
                masks.queries_to(server).flat_map(|query| columns[query].clone()).collect_vec();
            let seen_rows = generator.select_columns(seen.iter().copied());
            let seen_shift = shift.select_columns(seen.iter().copied());
            let sum = seen_rows
                .solve_left(&seen_shift)
                .expect("the plan is certified against one server");
            flips.row_mut(server).copy_from_slice(sum.row(0));
        }
        flips
    }
}

impl Masks {
    /// The rows of the generator that add to any of these columns.
    fn rows_on(&self, columns: Range<usize>) -> impl Iterator<Item = usize> {
        self.generator
            .iter_rows()
            .positions(move |row| row[columns.clone()].iter().any(|&entry| entry != 0))
    }
}
