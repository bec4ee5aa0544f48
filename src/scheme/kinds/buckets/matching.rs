//! Gives each wanted word a bucket of its own, among its homes: a bipartite matching.
//!
//! Words are added one by one. A breadth-first search finds the shortest chain of moves that frees one
//! of the new word's homes. If there is no such chain then there is no matching at all.

use crate::query::buckets::{Homes, TABLES};

/// For each bucket, table after table, the word that it gets, as an index into `homes`. `None` if the
/// words cannot all have a home of their own in tables of `buckets` buckets.
pub(super) fn matching(homes: &[Homes], buckets: usize) -> Option<Vec<Option<usize>>> {
    let mut matching = WordMatching {
        homes,
        buckets,
        owners: vec![None; TABLES * buckets],
        visits: vec![Visit { seeker: usize::MAX, from: None }; TABLES * buckets],
    };
    for word in 0..homes.len() {
        let free = matching.find_free_bucket(word)?;
        matching.move_in(word, free);
    }
    Some(matching.owners)
}

/// A matching of the words that have been added so far.
struct WordMatching<'a> {
    homes: &'a [Homes],
    /// The number of buckets in each table.
    buckets: usize,
    /// The word in each bucket.
    owners: Vec<Option<usize>>,
    /// The latest visit to each bucket.
    visits: Vec<Visit>,
}

/// How a search came to a bucket.
#[derive(Clone, Copy)]
struct Visit {
    /// The word that the search was for, which tells its visits from those of earlier searches.
    seeker: usize,
    /// The bucket whose owner could move here, or `None` if this is a home of the seeker.
    from: Option<usize>,
}

impl WordMatching<'_> {
    /// The buckets in which `word` may lie, numbered across all the tables.
    fn homes_of(&self, word: usize) -> [usize; TABLES] {
        std::array::from_fn(|table| table * self.buckets + usize::from(self.homes[word][table]))
    }

    /// The free bucket that is the fewest moves away from a home of `word`. The way there is left in `visits`.
    fn find_free_bucket(&mut self, word: usize) -> Option<usize> {
        let mut queue = self.homes_of(word).to_vec();
        for &home in &queue {
            self.visits[home] = Visit { seeker: word, from: None };
        }

        let mut next = 0;
        while let Some(&bucket) = queue.get(next) {
            let Some(owner) = self.owners[bucket] else { return Some(bucket) };
            for home in self.homes_of(owner) {
                if self.visits[home].seeker != word {
                    self.visits[home] = Visit { seeker: word, from: Some(bucket) };
                    queue.push(home);
                }
            }
            next += 1;
        }
        None
    }

    /// Moves each owner one step along the way to the `free` bucket, and gives `word` the home thus freed.
    fn move_in(&mut self, word: usize, mut free: usize) {
        while let Some(from) = self.visits[free].from {
            self.owners[free] = self.owners[from];
            free = from;
        }
        self.owners[free] = Some(word);
    }
}
