//! Warnings about the settings that a new version changes. A build inherits no setting, so one may be forgotten.

use crate::{
    error::Hint,
    records::{columns, write},
    table::{Manifest, Schema, keys::Extent},
};

/// A warning for each setting that differs between `old` and `new`, and one if most records are gone.
pub(super) fn changes(old: &Manifest, new: &Manifest) -> Vec<String> {
    let mut warnings = Vec::new();
    for (old, new) in settings(old).into_iter().zip(settings(new)) {
        if old.value != new.value {
            warnings.push(format!("{} was {}, and is now {}", old.name, old.value, new.value));
        }
    }

    if new.collude() < old.collude() {
        warnings.push(format!(
            "new clients will hide their keys from only {} of the servers together: build with {} to keep to {}",
            new.collude(),
            Hint::Collude,
            old.collude()
        ));
    }

    if old.pace().is_some() && new.pace().is_none() {
        warnings.push("the table had a pace, and now has none: it takes only one patch".into());
    }

    let had = old.code().servers();
    let has = new.code().servers();
    if has < had {
        warnings.push(format!(
            "the shares from server-{has} on hold only the old version: a lookup that names their servers gets that one"
        ));
    }
    warnings.extend(shrinkage(old, new));
    warnings
}

/// A warning if most records are gone, as when the input is a broken download or an error page.
fn shrinkage(old: &Manifest, new: &Manifest) -> Option<String> {
    let had = old.records();
    let has = new.records();
    (2 * has < had).then(|| format!("this version has {has} records, under half the {had} of the last: check that the input is whole"))
}

/// One setting of a version, in a warning's words.
struct ShownSetting {
    name: String,
    value: String,
}

fn shown(name: impl ToString, value: impl ToString) -> ShownSetting {
    ShownSetting { name: name.to_string(), value: value.to_string() }
}

fn settings(manifest: &Manifest) -> [ShownSetting; 13] {
    let switch = |is_on| if is_on { "on" } else { "off" };
    let holds = manifest.keying().matching.as_ref().map(|matching| matching.holds);
    let last = columns::designate_last(manifest).map(|last| match holds {
        Some(Extent::Last) | None => format!("{last:?}"),
        Some(other) => format!("{} {last:?}", other.hint()),
    });
    [
        shown("the code", format!("{:?}", manifest.code())),
        shown("the layout", manifest.layout()),
        shown("the number of shards", manifest.shards()),
        shown(Hint::Collude, manifest.collude()),
        shown("the format", write::format(manifest)),
        shown("the key", describe_key(manifest.schema())),
        shown(Hint::Matching, manifest.matching()),
        shown(Hint::Last, last.unwrap_or("not given".into())),
        shown(Hint::IgnoreCase, switch(manifest.schema().ignores_case())),
        shown(Hint::Compress, switch(manifest.body().compression.is_some())),
        shown(Hint::Fingerprints, switch(manifest.fingerprint_bits().is_some())),
        shown("the publisher", manifest.publisher().map_or("none".into(), |key| key.to_string())),
        shown(Hint::Expires, switch(manifest.expires().is_some())),
    ]
}

fn describe_key(schema: &Schema) -> String {
    match schema {
        Schema::Csv { columns, key, .. } => match columns.get(*key) {
            Some(name) => format!("{name:?}"),
            None => format!("column {}", key + 1),
        },
        Schema::Jsonl { key, .. } => format!("{key:?}"),
        Schema::Lines { .. } => "the line".into(),
        Schema::Files { .. } => "the path".into(),
        Schema::Raw { record_size } => format!("the number of a {record_size}-byte record"),
    }
}
