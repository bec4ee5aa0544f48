//! Which versions a folder and a server keep.

use super::*;
use crate::store::{
    Update,
    share::retention::{InMemory, in_folder, in_server, while_loading},
};

/// Versions numbered from 1, with a new base at each `B` of `steps` and a new patch at each `p`.
fn history(steps: &str) -> Vec<Manifest> {
    let out = TempDir::new().unwrap();
    let mut versions = Vec::new();
    for (index, step) in steps.chars().enumerate() {
        if step == 'B' {
            let build = Build::new(numbers(2000, &index.to_string()), out.path());
            build.layout(Layout::Compact).run().unwrap();
        } else {
            Update::open(out.path()).unwrap().delete([format!("k{index}")]).run().unwrap();
        }
        versions.push(share(out.path(), 0).manifest().clone());
    }
    versions
}

fn sequences<'a>(versions: impl IntoIterator<Item = &'a Manifest>) -> Vec<u64> {
    versions.into_iter().map(Manifest::sequence).collect()
}

struct Resident {
    manifest: Manifest,
    is_in_use: bool,
}

impl InMemory for Resident {
    fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    fn is_in_use(&self) -> bool {
        self.is_in_use
    }
}

/// A server that holds `versions`, newest first, and has clients on those numbered `in_use`.
fn server(versions: &[Manifest], in_use: &[u64]) -> Vec<Resident> {
    let resident = |manifest: &Manifest| Resident {
        manifest: manifest.clone(),
        is_in_use: in_use.contains(&manifest.sequence()),
    };
    versions.iter().rev().map(resident).collect()
}

#[test]
fn eight_versions_are_kept_and_a_server_also_keeps_those_in_use() {
    let versions = history("Bppppppppp");
    let (newest, older) = versions.split_last().unwrap();
    assert_eq!(sequences(in_folder(&[newest], &versions)), [10, 9, 8, 7, 6, 5, 4, 3]);
    assert_eq!(sequences(in_server(newest, &server(older, &[]), &[])), [9, 8, 7, 6, 5, 4, 3]);
    assert_eq!(sequences(in_server(newest, &server(older, &[1]), &[])), [9, 8, 7, 6, 5, 4, 3, 1]);
    assert!(while_loading(newest, &server(older, &[])).is_none());
}

#[test]
fn two_bases_are_kept_and_a_server_prefers_the_one_in_use() {
    let versions = history("BpBpB");
    let (newest, older) = versions.split_last().unwrap();
    let on_disk = in_folder(&[newest], older.iter().chain(older));
    assert_eq!(sequences(on_disk.iter().copied()), [5, 4, 3]);
    assert_eq!(sequences(in_server(newest, &server(&[], &[]), &on_disk)), [4, 3]);

    for (in_use, kept) in [(&[][..], [4, 3]), (&[1], [2, 1]), (&[1, 3], [4, 3])] {
        let held = server(older, in_use);
        assert_eq!(sequences(in_server(newest, &held, &on_disk)), kept);
        let meanwhile = while_loading(newest, &held).unwrap();
        assert_eq!(sequences(meanwhile.into_iter().map(InMemory::manifest)), kept);
    }
}
