//! What the check needs of a field: its tags, their width, and a secret to draw them from.

use rand::rngs::StdRng;

use crate::{
    field::{Coefficients, Field},
    query::buckets::Query,
};

/// Arithmetic on tags: vectors of at least `security_width` elements.
pub(super) trait Tags: Sync {
    /// The unit that tags are stored in.
    type Word: Copy + Default + PartialEq + Send + Sync;

    /// Tags in a form that many vectors are combined with more quickly.
    type Prepared: Send + Sync;

    /// The words in a tag.
    fn words(&self) -> usize;

    /// `count` uniform tags.
    fn random(&self, rng: &mut StdRng, count: usize) -> Vec<Self::Word>;

    /// Puts `tags`, which lie back to back, among all the `arranged` ones from number `first` on. Those are in
    /// the order that `combine` reads.
    fn arrange(&self, tags: &[Self::Word], first: usize, arranged: &mut [Self::Word]) {
        arranged[first * self.words()..][..tags.len()].copy_from_slice(tags);
    }

    /// Adds each of `tags` to its own of `sums`.
    fn add(&self, sums: &mut [Self::Word], tags: &[Self::Word]);

    /// The tags at `places` of the arranged `tags`, arranged too. A place that is `None` gives zero.
    fn gather(
        &self,
        tags: &[Self::Word],
        places: impl Iterator<Item = Option<usize>> + Clone,
    ) -> Vec<Self::Word>;

    /// Writes the sum of each coefficient in `vector` times its tag. Missing ones are zero.
    fn combine(
        &self,
        encoding: Coefficients,
        vector: &[u8],
        tags: &[Self::Word],
        sum: &mut [Self::Word],
    );

    /// [`Self::combine`] for each of `vectors`, into `sums` back to back.
    fn combine_all(
        &self,
        encoding: Coefficients,
        vectors: &[&[u8]],
        tags: &[Self::Word],
        sums: &mut [Self::Word],
    ) {
        combine_each(self, encoding, vectors, tags, sums);
    }

    /// The arranged `tags`, prepared for vectors in `encoding`, if this field has a quicker form.
    fn prepare(&self, encoding: Coefficients, tags: &[Self::Word]) -> Option<Self::Prepared>;

    /// Does as [`Self::combine_all`], with tags that are prepared for the vectors' encoding.
    fn combine_prepared(&self, vectors: &[&[u8]], tags: &Self::Prepared, sums: &mut [Self::Word]);

    /// The sum in each bucket of the tags of a query's words, if there is a quicker way than one bucket at a time.
    fn scatter(&self, _: Coefficients, _: &Query, _tags: &[Self::Word]) -> Option<Vec<Self::Word>> {
        None
    }
}

/// [`Tags::combine_all`], one vector at a time.
pub(super) fn combine_each<T: Tags + ?Sized>(
    arithmetic: &T,
    encoding: Coefficients,
    vectors: &[&[u8]],
    tags: &[T::Word],
    sums: &mut [T::Word],
) {
    for (vector, sum) in vectors.iter().zip(sums.chunks_mut(arithmetic.words())) {
        arithmetic.combine(encoding, vector, tags, sum);
    }
}

/// The fewest independent uniform elements that are all zero with probability at most 2^-64.
pub(super) fn security_width(field: &Field) -> usize {
    u64::MAX.ilog(field.order().into()) as usize + 1
}

/// A generator that the operating system seeds.
pub(super) fn secret_rng() -> StdRng {
    rand::make_rng()
}
