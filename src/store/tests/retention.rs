//! Which versions a folder and a server keep.

use std::time::Duration;

use super::*;
use crate::store::{
    Update,
    share::retention::{IN_USE, InMemory, LINGER, Resident, in_folder, in_server, while_loading},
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

/// A server that holds `versions`, newest first, of which those not `on_disk` have just left it. It
/// has clients on those numbered `in_use`.
fn server(versions: &[Manifest], on_disk: &[&Manifest], in_use: &[u64]) -> Vec<Resident> {
    let resident = |manifest: &Manifest| Resident {
        manifest: manifest.clone(),
        since_query: in_use.contains(&manifest.sequence()).then_some(Duration::ZERO),
        since_left_disk: (!on_disk.contains(&manifest)).then_some(Duration::ZERO),
    };
    versions.iter().rev().map(resident).collect()
}

#[test]
fn eight_versions_are_kept_and_a_server_also_keeps_those_in_use() {
    let versions = history("Bppppppppp");
    let (newest, older) = versions.split_last().unwrap();
    let on_disk = in_folder(&[newest], &versions);
    assert_eq!(sequences(on_disk.iter().copied()), [10, 9, 8, 7, 6, 5, 4, 3]);

    let idle = server(older, &on_disk, &[]);
    assert_eq!(sequences(in_server(newest, &idle, &[])), [9, 8, 7, 6, 5, 4, 3]);
    assert!(while_loading(newest, &idle).is_none());
    let busy = server(older, &on_disk, &[1]);
    assert_eq!(sequences(in_server(newest, &busy, &[])), [9, 8, 7, 6, 5, 4, 3, 1]);
}

#[test]
fn two_bases_are_kept_and_a_server_prefers_the_one_in_use() {
    let versions = history("BpBpB");
    let (newest, older) = versions.split_last().unwrap();
    let on_disk = in_folder(&[newest], older.iter().chain(older));
    assert_eq!(sequences(on_disk.iter().copied()), [5, 4, 3]);
    assert_eq!(sequences(in_server(newest, &server(&[], &[], &[]), &on_disk)), [4, 3]);

    for (in_use, kept) in [(&[][..], &[4, 3][..]), (&[1], &[1]), (&[1, 3], &[4, 3])] {
        let held = server(older, &on_disk, in_use);
        assert_eq!(sequences(in_server(newest, &held, &on_disk)), kept);
        let meanwhile = while_loading(newest, &held).unwrap();
        assert_eq!(sequences(meanwhile.into_iter().map(InMemory::manifest)), [4, 3]);
    }
}

#[test]
fn no_query_keeps_a_version_for_long_after_it_has_left_the_disk() {
    let versions = history("BBB");
    let on_disk = in_folder(&[&versions[2]], &versions);
    let second = Duration::from_secs(1);
    for (since_query, since_left_disk, kept) in [
        (Some(IN_USE - second), LINGER - second, 1),
        (None, Duration::ZERO, 2),
        (Some(IN_USE), Duration::ZERO, 2),
        (Some(Duration::ZERO), LINGER, 2),
    ] {
        let manifest = versions[0].clone();
        let held = [Resident { manifest, since_query, since_left_disk: Some(since_left_disk) }];
        assert_eq!(sequences(in_server(&versions[2], &held, &on_disk)), [kept]);
    }
}
