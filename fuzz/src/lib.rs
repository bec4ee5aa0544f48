//! Valid files for the targets to start from, and a way to damage them.

use std::sync::LazyLock;

use pirx::{
    code::Code,
    input::{Input, Options},
    store::Build,
    table::Manifest,
};
use serde_json::Value;
use tempfile::TempDir;

/// A small database on disk.
pub struct Sample {
    pub folder: TempDir,
    pub manifest: Manifest,
}

/// One of each text format and one raw, over different codes and fields.
pub static SAMPLES: LazyLock<[Sample; 4]> = LazyLock::new(|| {
    [
        ("a.csv", "k,v\na,1\nb,2\n", "rs:n=4,k=2", "gf256", 1),
        ("b.jsonl", "{\"k\":\"a\"}", "rs:n=3,k=2", "gf13", 1),
        ("c.txt", "a\nb\n", "mrlrc:groups=3,r=2,delta=2,k=3", "gf256", 2),
        ("d.bin", "0123456789", "hamming:m=3", "gf2", 1),
    ]
    .map(|(name, text, code, field, shards)| {
        let mut options = Options::default();
        options.record_size = name.ends_with("bin").then_some(3);
        let input = Input::from_reader(name, text.as_bytes(), &options).unwrap();
        let code = Code::new(code, &field.parse().unwrap()).unwrap();
        let folder = TempDir::new().unwrap();
        let build = Build::new(input, folder.path()).code(code).row_bytes(64).shards(shards);
        Sample { manifest: build.run().unwrap().manifest, folder }
    })
});

/// The sample that the first byte picks, and the other bytes.
pub fn pick(data: &[u8]) -> (&'static Sample, &[u8]) {
    let (&first, rest) = data.split_first().unwrap_or((&0, &[]));
    (&SAMPLES[usize::from(first) % SAMPLES.len()], rest)
}

/// Applies a script to `value`. Each line's first byte picks a member, at any depth, and the rest
/// replaces it, as JSON or else as a string.
pub fn edit(value: &mut Value, script: &[u8]) {
    for (&index, text) in script.split(|&byte| byte == b'\n').filter_map(<[u8]>::split_first) {
        if let Some(member) = nth_member(value, &mut usize::from(index & 0x3F)) {
            *member = serde_json::from_slice(text).unwrap_or(String::from_utf8_lossy(text).into());
        }
    }
}

fn nth_member<'a>(value: &'a mut Value, index: &mut usize) -> Option<&'a mut Value> {
    let members: Vec<_> = match value {
        Value::Object(object) => object.values_mut().collect(),
        Value::Array(array) => array.iter_mut().take(2).collect(),
        _ => return None,
    };
    members.into_iter().find_map(|member| match index.checked_sub(1) {
        None => Some(member),
        Some(next) => {
            *index = next;
            nth_member(member, index)
        }
    })
}
