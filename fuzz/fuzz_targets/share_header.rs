//! A share whose `share.json` and node header are edited, as `check` and `serve` read it.

#![no_main]

use std::{fs, sync::LazyLock};

use pirx::{internal::fuzzing, store};
use serde_json::Value;
use tempfile::TempDir;

static SHARE: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (sample, data) = pirx_fuzz::pick(data);
    let (script, flips) = data.split_at(data.iter().position(|&b| b == 0xFF).unwrap_or(data.len()));
    let model = store::Share::open(sample.folder.path().join("server-1")).unwrap();
    let folder = model.parts()[0].folder();
    let read = |name: &str| fs::read(folder.join(name)).unwrap();
    let names =
        fs::read_dir(folder).unwrap().flat_map(|entry| entry.unwrap().file_name().into_string());
    let name = &names.filter(|name| name.starts_with("node-0")).min().unwrap();

    let mut header: Value = serde_json::from_slice(&read("share.json")).unwrap();
    pirx_fuzz::edit(&mut header, script);
    header["manifest"] = fuzzing::seal(header["manifest"].take()).parse().unwrap();
    fs::write(SHARE.path().join("share.json"), fuzzing::seal(header)).unwrap();
    let mut node = read(name);
    for (byte, flip) in node.iter_mut().zip(flips.iter().skip(1)) {
        *byte ^= flip;
    }
    fs::write(SHARE.path().join(name), &node).unwrap();

    let faults = store::check(SHARE.path(), drop).unwrap().faults;
    assert!(node == read(name) || !faults.is_empty());
    if let Ok(share) = store::Share::open(SHARE.path()) {
        share.parts()[0].load().ok();
    }
});
