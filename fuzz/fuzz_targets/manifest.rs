//! Any bytes as a manifest, and any edit of a real one with its checksum made good.

#![no_main]

use pirx::{internal::fuzzing, table::Manifest};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (sample, script) = pirx_fuzz::pick(data);
    let mut members = serde_json::to_value(&sample.manifest).unwrap();
    pirx_fuzz::edit(&mut members, script);
    for manifest in [data, fuzzing::seal(members).as_bytes()].map(Manifest::from_json) {
        manifest.iter().for_each(fuzzing::use_manifest);
    }
});
