//! Updates from whole editions of an input, the versions that shares keep, and a folder that is lost.

use std::time::Duration;

use rand::RngExt;

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{Install, Recover, Repair, SecretKey, Update, Updated, check, export},
    table::{Format, Match},
    testing::{assert_advises, assert_fails, rng},
};

fn replace<'a>(out: &Path, text: impl Into<Vec<u8>>) -> Update<'a> {
    let update = Update::open(out).unwrap();
    let edition = input("t", text, &update.replacement_options());
    update.replace(edition)
}

fn delete(out: &Path, key: usize) -> Manifest {
    Update::open(out).unwrap().delete([format!("k{key}")]).run().unwrap().manifest
}

fn sequences(share: &Path) -> Vec<u64> {
    Share::open(share)
        .unwrap()
        .parts()
        .iter()
        .map(|part| part.manifest().sequence())
        .dedup()
        .collect()
}

/// Removes, rewrites, inserts or moves one of `rows`, each a key and a value.
fn change_at_random(rows: &mut Vec<(u32, u64)>, rng: &mut impl RngExt) {
    let at = rng.random_range(0..rows.len());
    match rng.random_range(0..4) {
        0 => _ = rows.remove(at),
        1 => rows[at].1 = rng.random(),
        2 => rows.insert(at, (rng.random_range(0..1600), rng.random())),
        // This may turn two records of one key around.
        _ => {
            let row = rows.remove(at % 50);
            rows.push(row);
        }
    }
}

#[test]
fn a_table_equals_each_edition_and_changes_only_when_that_does() {
    let rng = &mut rng(25);
    for (matching, compress, fingerprints) in
        [(None, false, false), (None, true, true), (Some(Match::Domain), true, false)]
    {
        let mut rows = (0..1500).map(|i| (i % 1400, rng.random::<u64>())).collect_vec();
        let text = |rows: &[(u32, u64)]| {
            "key,value\n".to_owned()
                + &rows.iter().map(|(key, value)| format!("k{key},{value}\n")).join("")
        };
        let options = Options { matching, header: Some(true), ..Options::default() };
        let (out, _) = build(input("t", text(&rows), &options), |b| {
            b.layout(Layout::Compact).compress(compress).fingerprints(fingerprints)
        });
        let rebuilds = [0, 9, 6, 0, 400, 7].map(|changes| {
            let before = rows.iter().copied().into_group_map();
            for _ in 0..changes {
                change_at_random(&mut rows, rng);
            }
            let updated = replace(out.path(), text(&rows)).run().unwrap();
            let now = rows.iter().copied().into_group_map();
            let table = Table::read(out.path(), &updated.manifest);
            for key in 0..1600 {
                let values = now.get(&key).into_iter().flatten().map(u64::to_string).collect_vec();
                assert_eq!(table.values(&format!("k{key}")), values);
            }
            let put = now.iter().filter(|&(key, values)| before.get(key) != Some(values));
            let put: usize = put.map(|(_, values)| values.len()).sum();
            let deleted = before.keys().filter(|key| !now.contains_key(key)).count();
            assert_eq!(
                (updated.put, updated.deleted, updated.unchanged),
                (put as u64, deleted as u64, now == before)
            );
            assert_eq!(updated.manifest.records(), rows.len() as u64);
            updated.rebuilt
        });
        // Only the edition with 400 changes is too large for a patch.
        assert_eq!(rebuilds, [false, false, false, false, true, false]);
        assert_eq!(share(out.path(), 0).manifest().sequence(), 5);
    }
}

#[test]
fn every_kind_of_input_is_read_again_as_it_was() {
    type Case<'a> = (fn(&mut Options), &'a str, &'a str, &'a str);
    let cases: [Case; 7] = [
        (|_| (), "# Hosts\n0.0.0.0 a.test\n0.0.0.0 b.test\n", "b.test", "c.test"),
        (
            |o| o.matching = Some(Match::Domain),
            "[Adblock]\n||a.test^\n||b.test^\n",
            "b.test",
            "c.test",
        ),
        (|o| o.format = Some(Format::Map), r#"{"a": 1, "b": 2}"#, "b", "c"),
        (
            |o| o.select = Some("y".into()),
            r#"{"x": [{"k": "q"}], "y": [{"k": "a"}, {"k": "b"}]}"#,
            "b",
            "c",
        ),
        (|o| o.skip_lines = Some(1), "x;y\nkey;value\na;1\n;keyless\nb;2\n", "b", "c"),
        (|o| o.header = Some(false), "a,1\n,keyless\n,more\nb,2\n", "more", "less"),
        (|o| o.record_size = Some(2), "aabb", "bb", "cc"),
    ];
    for (set, text, old, new) in cases {
        let exported = |out: &Path| {
            let copy = TempDir::new().unwrap();
            export(&[out.join("server-0"), out.join("server-1")], copy.path().join("t"), drop)
                .unwrap();
            fs::read_to_string(copy.path().join("t")).unwrap().lines().sorted().join("\n")
        };
        let mut options = Options::default();
        set(&mut options);
        let [(out, _), (fresh, _)] = [text, &text.replace(old, new)]
            .map(|text| build(input("t", text, &options), |b| b.layout(Layout::Compact)));
        assert!(replace(out.path(), text).run().unwrap().unchanged, "{text}");
        assert!(!replace(out.path(), text.replace(old, new)).run().unwrap().unchanged);
        assert_eq!(exported(out.path()), exported(fresh.path()));
    }
}

#[test]
fn an_edition_that_is_cut_short_is_refused_unless_that_is_allowed() {
    let (out, _) = build(numbers(100, ""), |build| build.layout(Layout::Compact));
    let before = snapshot(out.path());
    for text in ["key,value\nk0,0\n", ""] {
        assert_advises(
            replace(out.path(), text).run(),
            ErrorKind::Invalid,
            Hint::AllowShrink,
            "under half the table's 100",
        );
    }
    assert!(snapshot(out.path()) == before);
    let Updated { manifest, deleted, .. } =
        replace(out.path(), "").allow_shrink(true).run().unwrap();
    assert_eq!((deleted, Table::read(out.path(), &manifest).get("k0")), (100, vec![]));
}

#[test]
fn an_equal_edition_renews_an_expiry_only_once_half_its_lifetime_is_past() {
    let key = SecretKey::generate().unwrap();
    for (seconds, is_renewed) in [(3600, false), (1, true)] {
        let sign = |b: Build<'static>| {
            b.layout(Layout::Compact).sign(key.clone()).expires(Duration::from_secs(seconds))
        };
        let (out, built) = build(csv("key,value\na,1\n"), sign);
        while is_renewed && built.manifest.expiry_warning().is_none() {
            std::thread::sleep(Duration::from_millis(50));
        }
        let updated = replace(out.path(), "key,value\na,1\n").sign(key.clone()).run().unwrap();
        assert_eq!(
            (updated.unchanged, updated.manifest.sequence()),
            (!is_renewed, 1 + u64::from(is_renewed))
        );
    }
}

#[test]
fn a_share_keeps_eight_versions_on_two_bases_and_they_are_checked_and_repaired() {
    let (out, _) = build(numbers(2000, "value"), |build| build.layout(Layout::Compact).shards(2));
    let at = |server: usize| out.path().join(format!("server-{server}"));
    let mut versions = Vec::new();
    versions.extend((0..9).map(|key| delete(out.path(), key)));
    assert_eq!(sequences(&at(0)), [10, 9, 8, 7, 6, 5, 4, 3]);
    let oldest = Table::read(out.path(), &versions[1]);
    assert_eq!([oldest.get("k1").len(), oldest.get("k2").len()], [0, 1]);

    let whole = snapshot(out.path());
    fs::write(at(0).join("shard-1/previous/previous/previous/share.json"), "{").unwrap();
    assert_eq!(check(at(0), drop).unwrap().faults.len(), 1);
    fs::remove_dir_all(at(3)).unwrap();
    for server in [0, 3] {
        Repair::new(at(server)).folder(at(1)).folder(at(2)).run().unwrap();
    }
    assert!(snapshot(out.path()) == whole);

    for kept in [&[11, 10, 9, 8, 7, 6, 5, 4][..], &[12, 11]] {
        Build::new(numbers(2000, "again"), out.path()).layout(Layout::Compact).run().unwrap();
        assert_eq!(sequences(&at(0)), kept);
        assert!(check(at(0), drop).unwrap().faults.is_empty());
    }
}

#[test]
fn with_its_publishers_key_an_operator_refuses_what_that_would_not_have_published() {
    let key = SecretKey::generate().unwrap();
    let other = SecretKey::generate().unwrap();
    let signed = |key: &SecretKey| {
        build(numbers(500, ""), |b| b.layout(Layout::Compact).sign(key.clone())).0
    };
    let advance =
        |out: &Path, gone: &str| Update::open(out).unwrap().delete([gone]).sign(key.clone());
    let out = signed(&key);
    let operator = TempDir::new().unwrap();
    let install = |from: &Path| {
        Install::new(from.join("server-0"), operator.path().join("share")).publisher(key.public())
    };
    let older = copy_of(out.path());
    let restored = copy_of(out.path());
    advance(out.path(), "k1").run().unwrap();
    assert!(install(out.path()).run_if_new().unwrap().is_some());
    assert!(install(out.path()).run_if_new().unwrap().is_none());

    for gone in ["k2", "k3"] {
        advance(restored.path(), gone).run().unwrap();
    }
    let manifest =
        advance(out.path(), "k4").expires(Duration::from_secs(1)).run().unwrap().manifest;
    while manifest.expiry_warning().is_none() {
        std::thread::sleep(Duration::from_millis(50));
    }
    let (unsigned, _) = build(numbers(500, ""), |build| build);
    let before = snapshot(operator.path());
    for (from, cause) in [
        (unsigned, "is not signed"),
        (signed(&other), "is signed by"),
        (older, "goes back"),
        (restored, "signed twice"),
        (out, "expired"),
    ] {
        assert_fails(install(from.path()).run(), cause);
        assert_fails(install(from.path()).run_if_new(), cause);
        assert!(snapshot(operator.path()) == before);
    }
}

#[test]
fn a_lost_folder_is_recovered_from_enough_shares_and_uses_no_number_again() {
    let (out, _) = build(numbers(2000, "value"), |build| build.compress(true));
    delete(out.path(), 1);
    let behind = copy_of(out.path());
    delete(out.path(), 2);
    let recover = |shares: &[(&TempDir, usize)]| {
        let folder = TempDir::new().unwrap();
        let shares = shares.iter().map(|(of, i)| of.path().join(format!("server-{i}")));
        Recover::new(folder.path(), shares).run().map(|recovered| (folder, recovered))
    };
    assert!(recover(&[(&out, 1)]).is_err());
    let (folder, _) = recover(&[(&out, 1), (&out, 3)]).unwrap();
    let mut expected = snapshot(out.path());
    expected.remove(Path::new("dialect.json"));
    assert!(snapshot(folder.path()) == expected);

    let (folder, recovered) = recover(&[(&out, 1), (&behind, 3)]).unwrap();
    assert!(
        recovered.manifest.sequence() == 2 && recovered.warnings[0].contains("changes are lost")
    );
    assert_eq!(delete(folder.path(), 3).sequence(), 4);
}

#[test]
fn changes_are_read_by_the_tables_pattern_format_or_names_of_columns() {
    let put = |table: &str, pattern: Option<&str>, changes: &str| {
        let options = Options { pattern: pattern.map(Into::into), ..Options::default() };
        let (out, _) = build(input("t", table, &options), |build| build.layout(Layout::Compact));
        let update = Update::open(out.path()).unwrap();
        let changes = input("t", changes, &update.options());
        let manifest = update.put(changes).run()?.manifest;
        let table = Table::read(out.path(), &manifest);
        let unchanged =
            pattern.map(|_| replace(out.path(), "a.test=1\nb.test=2\n").run().unwrap().unchanged);
        assert_ne!(unchanged, Some(false));
        crate::Result::Ok(table.get("b.test"))
    };
    let row = |cells: &[(&str, &str)]| {
        [Record::Row(cells.iter().map(|&(a, b)| (a.into(), b.into())).collect())]
    };
    let rows = "host,kind,n\na.test,x,1\n";
    let hosts = "0.0.0.0 a.test\n";
    let expected = row(&[("host", "b.test"), ("kind", "y"), ("n", "2")]);
    assert_eq!(put(rows, None, "n,KIND,host\n2,y,b.test\n").unwrap(), expected);
    assert_eq!(put(rows, None, "host,kind,n,\nb.test,y,2,\n").unwrap(), expected);
    assert_fails(put(rows, None, "host,kind,n,\nb.test,y,2,lost\n"), "column 4 has no name");
    assert_eq!(
        put("a.test=1\n", Some("(.*)=(?<n>.)"), "b.test=2\n").unwrap(),
        row(&[("1", "b.test"), ("n", "2")])
    );
    assert_eq!(put(hosts, None, "b.test\n").unwrap(), row(&[("name", "b.test"), ("address", "")]));
    assert_eq!(put("a.test\n", None, "0.0.0.0 b.test\n").unwrap(), [Record::Line("b.test".into())]);
    assert_fails(put(hosts, None, "local=/b.test/\n"), "read as dnsmasq, and the table is hosts");
}
