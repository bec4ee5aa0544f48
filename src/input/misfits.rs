//! Warnings about inputs that each read well, and may not fit each other or their table.

use itertools::Itertools;

use super::{
    dialect::{Dialect, JoinedDialect},
    one::Findings,
};
use crate::{
    error::Hint,
    records::columns,
    table::{Format, Schema},
};

/// What each input has shown, with its name.
type Named = [(String, Findings)];

/// A warning if changes may need a zone's name, which an earlier release did not record in `dialect`.
pub(super) fn unnamed_zone(dialect: &Dialect) -> Option<String> {
    let is_old_zone = dialect.format() == Some(Format::Rpz) && dialect.keys.is_none();
    is_old_zone.then(|| {
        "the table does not record its zone's name, so owners that end in it need the zone's SOA record above them".into()
    })
}

/// A warning if an `edition` lacks inputs that the `earlier` one had.
pub(super) fn missing_inputs(earlier: &JoinedDialect, edition: &Named) -> Option<String> {
    let is_missing = |name: &&String| edition.iter().all(|(own, _)| own != *name);
    let missing = earlier.inputs.keys().filter(is_missing).cloned().collect_vec();
    (!missing.is_empty()).then(|| {
        format!(
            "this edition lacks inputs that the last had, so their records go: {}",
            columns::list(&missing)
        )
    })
}

/// A warning if an `edition` has new inputs that look unlike the format which the `earlier` one gives them all.
pub(super) fn unlike_newcomers(earlier: &JoinedDialect, edition: &Named) -> Option<String> {
    let format = earlier.format.as_ref()?;
    let is_unlike = |(name, findings): &&(String, Findings)| {
        findings.dialect.looks.is_some()
            && !earlier.inputs.contains_key(name)
            && !name.ends_with(&format!(".{format}"))
    };
    let names = edition.iter().filter(is_unlike).map(|(name, _)| name.clone()).collect_vec();
    (!names.is_empty()).then(|| {
        format!(
            "these new inputs are read as {format}, like the table's others, though they do not look it: {}; to read each in its own syntax, run {} again",
            columns::list(&names),
            Hint::Build
        )
    })
}

/// A warning if the `inputs` of JSON are keyed by different fields, as they are when each begins with another.
pub(super) fn different_fields(inputs: &Named) -> Option<String> {
    let forms = inputs.iter().filter_map(|(_, findings)| findings.form.as_ref());
    let fields = forms.filter_map(|form| match &form.schema {
        Schema::Jsonl { key, .. } => Some(key.clone()),
        _ => None,
    });
    let fields = fields.unique().collect_vec();
    (fields.len() > 1).then(|| {
        format!(
            "the inputs are keyed by different fields, {}: if they share one, name it with {}",
            columns::list(&fields),
            Hint::Key
        )
    })
}
