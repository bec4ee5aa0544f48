//! A table as a stack of layers, in which the newest entries of a key or a rule count.
//!
//! The base is at the bottom, and each patch lies over what is older. An *entry* gives an
//! *identity*, which is a stored key or a rule, one record or none. The highest layer that has any
//! entry of an identity overrides all below it. [`Newest::admits`] is that rule, and whatever reads
//! more than one layer goes through it.

#[cfg(all(test, feature = "shares"))]
mod tests;

use std::{borrow::Cow, collections::HashMap};

use super::{
    Fields, Keying,
    keys::rule::{Rule, Span},
    patch,
};
use crate::error::Result;

/// A layer's place in its stack: 0 for the base, and one more for each patch over it.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable,
)]
#[repr(transparent)]
pub(crate) struct Level(pub u32);

impl Level {
    pub const BASE: Self = Self(0);

    /// The levels of a stack of `height` layers, from the base up.
    pub fn all(height: usize) -> impl DoubleEndedIterator<Item = Self> {
        (0..height as u32).map(Self)
    }

    /// This level and those under it, from the top down.
    #[cfg(feature = "shares")]
    pub fn downwards(self) -> impl Iterator<Item = Self> {
        (0..=self.0).rev().map(Self)
    }

    /// The levels from this one down to the one just over `floor`.
    #[cfg(feature = "shares")]
    pub fn down_to(self, floor: Self) -> impl Iterator<Item = Self> {
        self.downwards().take_while(move |&level| level > floor)
    }

    pub fn is_base(self) -> bool {
        self == Self::BASE
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// One entry of a layer. The base stores bare records, and a patch what [`patch`] describes.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub level: Level,
    pub stored: &'a Fields,
}

impl<'a> Entry<'a> {
    /// The stored key or the rule that this entry is about, in a table of `keying`.
    pub fn identity(self, keying: &Keying) -> Result<Cow<'a, [u8]>> {
        if self.level.is_base() {
            keying.identity(self.stored)
        } else {
            Ok(patch::identity(self.stored).into())
        }
    }

    /// The entry's record, or `None` if it is a deletion.
    pub fn record(self) -> Option<Cow<'a, Fields>> {
        if self.level.is_base() {
            Some(Cow::Borrowed(self.stored))
        } else {
            patch::record(self.stored).map(Cow::Owned)
        }
    }

    #[cfg(feature = "shares")]
    pub fn has_record(self) -> bool {
        self.level.is_base() || !patch::is_deletion(self.stored)
    }
}

/// The highest layer in which one identity has been seen so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Newest(Level);

impl Newest {
    /// Whether an entry of `identity` at `level` counts. Higher layers' entries must come first.
    ///
    /// The empty identity is that of records without a key, which override nothing.
    pub fn admits(&mut self, level: Level, identity: &[u8]) -> bool {
        self.0 = self.0.max(level);
        level == self.0 || identity.is_empty()
    }
}

/// The [`Newest`] of each identity that has been seen in a patch.
#[derive(Default)]
pub(crate) struct Overrides(HashMap<Box<[u8]>, Newest>);

impl Overrides {
    /// Like [`Newest::admits`], for any identity.
    pub fn admits(&mut self, level: Level, identity: &[u8]) -> bool {
        if level.is_base() {
            // The base overrides nothing, so its many identities need not be remembered.
            self.0.get_mut(identity).is_none_or(|newest| newest.admits(level, identity))
        } else {
            self.0.entry(identity.into()).or_default().admits(level, identity)
        }
    }
}

/// Those of one identity's `entries` that count. They are in order from the base up, and `level`
/// tells the layer of each.
#[cfg(feature = "shares")]
pub(crate) fn counting<'a, T>(
    identity: &[u8],
    entries: &'a [T],
    level: impl Fn(&T) -> Level,
) -> &'a [T] {
    let mut newest = Newest::default();
    let admitted = entries.iter().rev().take_while(|entry| newest.admits(level(entry), identity));
    &entries[entries.len() - admitted.count()..]
}

/// Layers that can be read: a whole table's, or just the blocks that a lookup has fetched of each.
///
/// A search reads every entry of every layer, wherever it finds the key and whether it does. A
/// server could otherwise learn something of the key from the time of the client's next request.
pub(crate) trait Stack {
    /// The number of layers, the base included.
    fn height(&self) -> usize;

    /// Visits what the layer at `level` stores.
    fn read(&mut self, level: Level, visit: impl FnMut(&Fields) -> Result<()>) -> Result<()>;

    /// Visits each entry of the layers at `levels`, whether it counts or not.
    fn for_each_entry_at(
        &mut self,
        levels: impl IntoIterator<Item = Level>,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        for level in levels {
            self.read(level, |stored| visit(Entry { level, stored }))?;
        }
        Ok(())
    }

    /// Visits each entry from the top layer down, which is the order that [`Newest`] needs.
    fn for_each_entry(&mut self, visit: impl FnMut(Entry) -> Result<()>) -> Result<()> {
        self.for_each_entry_at(Level::all(self.height()).rev(), visit)
    }

    /// Visits each record that counts. It holds the patches' identities in memory.
    #[cfg(feature = "shares")]
    fn for_each_record(
        &mut self,
        keying: &Keying,
        mut visit: impl FnMut(&Fields) -> Result<()>,
    ) -> Result<()> {
        let mut overrides = Overrides::default();
        self.for_each_entry(|entry| {
            // Finding a record's identity may take parsing, which a table without a patch is spared.
            let is_unpatched = entry.level.is_base() && overrides.0.is_empty();
            if (is_unpatched || overrides.admits(entry.level, &entry.identity(keying)?))
                && let Some(record) = entry.record()
            {
                visit(&record)?;
            }
            Ok(())
        })
    }

    /// Visits the records that count of the stored key `key`.
    fn find_key(
        &mut self,
        keying: &Keying,
        key: &[u8],
        mut visit: impl FnMut(&Fields) -> Result<()>,
    ) -> Result<()> {
        let mut newest = Newest::default();
        self.for_each_entry(|entry| {
            if entry.identity(keying)? == key
                && newest.admits(entry.level, key)
                && let Some(record) = entry.record()
            {
                visit(&record)?;
            }
            Ok(())
        })
    }

    /// The records that count of the rules that cover `point`, each with its rule. Without a point
    /// it reads as much, and finds nothing.
    fn find_rules(&mut self, keying: &Keying, point: Option<&[u8]>) -> Result<Vec<(Rule, Fields)>> {
        let covers = |span: &Span| point.is_some_and(|point| span.covers(point));
        let mut overrides = Overrides::default();
        let mut rules = Vec::new();
        self.for_each_entry(|entry| {
            // The base stores a rule as text and a patch as its identity. Neither is parsed twice.
            if entry.level.is_base() {
                let rule = keying.rule(entry.stored)?;
                if covers(&rule.span) && overrides.admits(entry.level, &rule.identity()) {
                    rules.push((rule, entry.stored.clone()));
                }
            } else {
                let identity = patch::identity(entry.stored);
                if covers(&Span::of_identity(identity)?)
                    && overrides.admits(entry.level, identity)
                    && let Some(record) = entry.record()
                {
                    rules.push((keying.rule(&record)?, record.into_owned()));
                }
            }
            Ok(())
        })?;
        Ok(rules)
    }
}
