//! Valid files for the targets to start from, and a way to damage them.

use std::{io::Cursor, sync::LazyLock};

use pirx::{
    code::Code,
    input::{Input, Options},
    store::Build,
    table::{Layout, Manifest, Match},
};
use serde_json::Value;
use tempfile::TempDir;

/// A small database on disk.
pub struct Sample {
    pub folder: TempDir,
    pub manifest: Manifest,
}

/// One of each text format and one raw, over different codes and fields, two compact ones, and one of rules.
pub static SAMPLES: LazyLock<[Sample; 7]> = LazyLock::new(|| {
    let many: String = (0..600).map(|line| format!("{line:060}\n")).collect();
    [
        ("a.csv", "k,v\na,1\nb,2\n", "rs:n=4,k=2", "gf256", 1, Layout::Classic),
        ("b.jsonl", "{\"k\":\"a\"}", "rs:n=3,k=2", "gf13", 1, Layout::Classic),
        ("c.txt", "a\nb\n", "mrlrc:groups=3,r=2,delta=2,k=3", "gf256", 2, Layout::Classic),
        ("d.bin", "0123456789", "hamming:m=3", "gf2", 1, Layout::Classic),
        ("e.txt", &many, "replica:n=2", "gf256", 1, Layout::Compact),
        ("f.csv", "k,v\na,1\nb,2\n", "rs:n=3,k=2", "gf13", 2, Layout::Compact),
        ("g.netset", "0.0.0.0/8\n::1\n", "replica:n=2", "gf256", 1, Layout::Compact),
    ]
    .map(|(name, text, code, field, shards, layout)| {
        let mut options = Options::default();
        options.record_size = name.ends_with("bin").then_some(3);
        options.matching = name.ends_with("netset").then_some(Match::Network);
        let input = Input::from_reader(name, Cursor::new(text.to_owned()), &options).unwrap();
        let code = Code::new(code, &field.parse().unwrap()).unwrap();
        let folder = TempDir::new().unwrap();
        let build = Build::new(input, folder.path()).code(code).shards(shards).layout(layout);
        let build = if layout == Layout::Classic { build.row_bytes(64) } else { build };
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
