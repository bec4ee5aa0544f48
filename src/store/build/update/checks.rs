//! What an update's settings come to, before anything is read: whether they go together, whether they
//! call for a version by themselves, and what the publisher should know of them.

use std::time::SystemTime;

use super::Update;
use crate::{
    error::{Hint, Result, ensure},
    store::{SecretKey, build::hide},
    table::{FormatVersion, Pace},
};

impl Update<'_> {
    /// Refuses settings that do not go together, or do not suit the table.
    pub(super) fn check(&self) -> Result<()> {
        let has_changes = self.has_changes();
        ensure!(
            !has_changes || self.replacement.is_none(),
            Invalid,
            hint = Hint::Replace,
            "{hint} gives the whole table, so it goes with neither {} nor {}",
            Hint::Put,
            Hint::Delete
        );
        ensure!(
            !self.revert || !has_changes && self.replacement.is_none(),
            Invalid,
            hint = Hint::Revert,
            "{hint} brings back a whole version, so make other changes in another update"
        );
        ensure!(
            !has_changes || self.current.schema().takes_patches(),
            Unsupported,
            hint = Hint::Replace,
            "the table holds raw records, which have no keys to put or delete: give all of them to {hint} instead"
        );
        if self.current.is_hidden()
            && self.hider.is_none()
            && (has_changes || self.replacement.is_some())
        {
            return Err(hide::needs_secret());
        }
        self.next_pace()?;
        self.check_key()
    }

    /// Whether any keys are to be put or deleted.
    pub(super) fn has_changes(&self) -> bool {
        !self.puts.is_empty() || !self.deletes.is_empty()
    }

    fn check_key(&self) -> Result<()> {
        self.signing.check(self.current.publisher())?;
        ensure!(
            !self.new_key || self.signing.key.is_some(),
            Invalid,
            hint = Hint::Sign,
            "{} needs that key, in {hint}",
            Hint::NewKey
        );
        if let Some(publisher) = self.current.publisher() {
            ensure!(
                self.new_key || !self.has_other_signer(),
                Invalid,
                hint = Hint::NewKey,
                "the table is signed by {publisher}, and this is another key: give {hint} once every operator and client takes it"
            );
        }
        Ok(())
    }

    /// The pace of the new version: the one that was given, or else the table's.
    pub(super) fn next_pace(&self) -> Result<Option<Pace>> {
        Ok(self.pace.map(Pace::new).transpose()?.or(self.current.body().pace))
    }

    /// Whether the new version's key, or its lack of one, differs from the last version's.
    fn has_other_signer(&self) -> bool {
        self.signing.key.as_ref().map(SecretKey::public) != self.current.publisher()
    }

    /// Whether the new version has another secret or padding than the last.
    pub(super) fn changes_hiding(&self) -> bool {
        self.hider.as_ref().is_some_and(|hider| Some(hider.member()) != self.current.body().hidden)
    }

    /// Whether there must be a new version even if no record differs: to withdraw older ones, for
    /// another pace or padding, or for a signature that is new, is of another lifetime, or has under half of its
    /// own left.
    pub(crate) fn is_version_due(&self) -> bool {
        let lifetime = self.current.lifetime();
        let half = self.current.expires().zip(lifetime).map(|(end, lifetime)| end - lifetime / 2);
        (self.withdraw && self.current.oldest() < self.current.sequence())
            || self.next_pace().ok() != Some(self.current.body().pace)
            || self.changes_hiding()
            || self.has_other_signer()
            || self.signing.stated_lifetime() != lifetime
            || half.is_some_and(|half| half <= SystemTime::now())
    }

    /// A warning for whoever changes single lines, if the table's lines bear on each other.
    pub(super) fn stale_rules_warning(&self) -> Option<String> {
        self.output.dialect()?.has_added_rules().then(|| {
            format!(
                "some of this table's rules come from several lines together, as from a wildcard and an owner below it, and those stay as they are: names near a changed line may be answered wrongly until you give the whole list to {}",
                Hint::Replace
            )
        })
    }

    /// What follows from these settings that the publisher may not expect.
    pub(super) fn consequences(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let is_format_4 = self.current.format() == FormatVersion::with_withdrawal();
        if self.pace.is_some() && !is_format_4 {
            warnings.push(
                "a table in layers needs format 4, which older clients and servers refuse: only a new build goes back".into(),
            );
        } else if self.withdraw && !is_format_4 {
            warnings.push(
                "a withdrawal needs format 4, which older clients and servers refuse: the table stays in it".into(),
            );
        }
        let changes_key = self.current.publisher().is_some() && self.has_other_signer();
        if changes_key && self.current.format().may_hold_derived_keys() {
            warnings.push(format!(
                "whoever has the old key can forge any blocks that it signed in format 2: if it was stolen, run {} too",
                Hint::Build
            ));
        }
        warnings
    }
}
