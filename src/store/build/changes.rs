//! Warnings about the settings that a new version changes. A build inherits no setting, so one may be forgotten.

use crate::{
    error::Hint,
    store::maintain,
    table::{Manifest, Schema},
};

/// A warning for each setting that differs between `old` and `new`, and one if most records are gone.
pub(super) fn changes(old: &Manifest, new: &Manifest) -> Vec<String> {
    let settings = settings(old).into_iter().zip(settings(new));
    let changed = settings.filter(|(old, new)| old != new);
    let mut warnings: Vec<_> = changed
        .map(|((what, old), (_, new))| format!("{what} was {old}, and is now {new}"))
        .collect();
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

/// A download that was cut short, or an error page, can stand in for a whole list.
fn shrinkage(old: &Manifest, new: &Manifest) -> Option<String> {
    let had = old.records();
    let has = new.records();
    (2 * has < had).then(|| format!("this version has {has} records, under half the {had} of the last: check that the input is whole"))
}

fn settings(manifest: &Manifest) -> [(String, String); 12] {
    let (key, ignore_case) = match manifest.schema() {
        Schema::Csv { columns, key, ignore_case } => {
            let name = columns.get(*key).map(|name| format!("{name:?}"));
            (name.unwrap_or_else(|| format!("column {}", key + 1)), *ignore_case)
        }
        Schema::Jsonl { key, ignore_case } => (format!("{key:?}"), *ignore_case),
        Schema::Lines { ignore_case } => ("the line".into(), *ignore_case),
        Schema::Files { ignore_case } => ("the path".into(), *ignore_case),
        Schema::Raw { record_size } => {
            (format!("the number of a {record_size}-byte record"), false)
        }
    };
    let switch = |is_on| if is_on { "on" } else { "off" }.into();
    [
        ("the code".into(), format!("{:?}", manifest.code())),
        ("the layout".into(), manifest.layout().to_string()),
        ("the number of shards".into(), manifest.shards().to_string()),
        ("the format".into(), maintain::format(manifest).to_string()),
        ("the key".into(), key),
        (Hint::Matching.to_string(), manifest.matching().to_string()),
        (
            Hint::Last.to_string(),
            maintain::options(manifest).last.map_or("not given".into(), |last| format!("{last:?}")),
        ),
        (Hint::IgnoreCase.to_string(), switch(ignore_case)),
        (Hint::Compress.to_string(), switch(manifest.body().compression.is_some())),
        (Hint::Fingerprints.to_string(), switch(manifest.fingerprint_bits().is_some())),
        ("the publisher".into(), manifest.publisher().map_or("none".into(), |key| key.to_string())),
        (Hint::Expires.to_string(), switch(manifest.expires().is_some())),
    ]
}
