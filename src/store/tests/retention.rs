//! Which versions a folder and a server keep.

use std::time::Duration;

use super::*;
use crate::store::{
    Update,
    share::retention::{
        HOLD, IN_USE, InMemory, LINGER, Resident, in_folder, in_server, while_loading,
    },
};
use crate::table::Digest;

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

/// A small table that changes every second, and has a new base in each of its `count` versions.
fn brisk_history(count: usize) -> Vec<Manifest> {
    let out = TempDir::new().unwrap();
    let build = |index: usize| Build::new(numbers(5, &index.to_string()), out.path());
    let first = build(0).pace(Duration::from_secs(1)).run().unwrap().manifest;
    let numbered = |sequence| {
        let mut body = first.body().clone();
        body.sequence = sequence;
        body.base.parts[0].nodes[0][0][0] = Digest(blake3::hash(&sequence.to_le_bytes()));
        Manifest::new(body).unwrap()
    };
    (1..=count as u64).map(numbered).collect()
}

#[test]
fn a_table_that_changes_often_keeps_its_versions_by_time_and_on_any_number_of_small_bases() {
    let versions = brisk_history(30);
    let (newest, older) = versions.split_last().unwrap();
    assert!(!newest.has_base_of(&older[0]));
    let on_disk = in_folder(&[newest], older);
    assert_eq!(sequences(on_disk.iter().copied()), (23..=30).rev().collect::<Vec<_>>());

    let mut held = server(older, &on_disk, &[]);
    for version in &mut held[20..] {
        version.since_left_disk = Some(HOLD);
    }
    assert_eq!(sequences(in_server(newest, &held, &on_disk)), (10..30).rev().collect::<Vec<_>>());
}

#[test]
fn past_the_longest_list_a_server_keeps_those_on_disk_and_then_those_in_use() {
    let versions = brisk_history(200);
    let (newest, older) = versions.split_last().unwrap();
    let on_disk = in_folder(&[newest], older);
    let kept =
        |in_use: &[u64]| sequences(in_server(newest, &server(older, &on_disk, in_use), &on_disk));

    assert_eq!(kept(&[5]), (74..200).rev().chain([5]).collect::<Vec<_>>());
    let crowded = kept(&(1..150).collect::<Vec<_>>());
    assert_eq!(crowded, (193..200).rev().chain((30..150).rev()).collect::<Vec<_>>());
}
