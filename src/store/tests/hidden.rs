//! Hidden tables: that they read back, that they show nothing, and what is refused.

use std::time::Duration;

use serde_json::json;

use super::*;
use crate::{
    hiding::entry::{self, EntryKey},
    store::{Feed, Hiding, Records, SecretKey, Secrets, export},
    testing::{assert_fails, cases, unhex, vectors},
};

/// A publisher's home: its key, its secret, and the folder that it publishes.
struct Publisher {
    home: TempDir,
    key: SecretKey,
}

impl Publisher {
    fn new() -> Self {
        let publisher = Self { home: TempDir::new().unwrap(), key: SecretKey::generate().unwrap() };
        Secrets::generate().unwrap().write(publisher.secret()).unwrap();
        publisher
    }

    /// A publisher who has built a hidden table of `input`.
    fn of(input: Input) -> Self {
        let publisher = Self::new();
        publisher.build(input).hide(publisher.hiding()).run().unwrap();
        publisher
    }

    fn secret(&self) -> PathBuf {
        self.home.path().join("gate.secret")
    }

    fn out(&self) -> PathBuf {
        self.home.path().join("db")
    }

    fn hiding(&self) -> Hiding {
        Hiding::open(self.secret()).unwrap()
    }

    /// A signed build that is not yet hidden.
    fn build(&self, input: Input) -> Build<'static> {
        let code = Code::new("replica:n=2", &Field::default()).unwrap();
        Build::new(input, self.out()).code(code).layout(Layout::Compact).sign(self.key.clone())
    }

    /// An update that lacks the secret.
    fn bare_update(&self) -> Update<'static> {
        Update::open(self.out()).unwrap().sign(self.key.clone())
    }

    fn update(&self) -> Update<'static> {
        self.bare_update().hide(self.hiding()).unwrap()
    }

    fn feed(&self) -> Feed {
        Feed::open(self.out(), Duration::from_secs(1), Some(self.key.clone())).unwrap()
    }

    fn table(&self) -> HiddenTable {
        HiddenTable::read(&self.out(), &self.secret())
    }

    /// The file of the last edition's keys.
    fn key_cache(&self) -> PathBuf {
        let files = snapshot(self.home.path()).into_keys();
        self.home.path().join(files.filter(|path| path.ends_with("keys")).exactly_one().unwrap())
    }
}

/// The newest version in a folder, and the secrets to read it with.
struct HiddenTable {
    table: Table,
    secrets: Secrets,
}

impl HiddenTable {
    fn read(out: &Path, secret: &Path) -> Self {
        let table = Table::read(out, share(out, 0).manifest());
        Self { table, secrets: Secrets::read(secret).unwrap() }
    }

    fn get(&self, key: &str) -> Vec<Record> {
        let manifest = &self.table.manifest;
        let entry = entry_key(manifest, &self.secrets, key);
        let numbers = manifest.blocks_of(&entry.tag).into_iter().enumerate();
        let blocks = numbers.map(|(part, number)| self.table.block(part, number)).collect_vec();
        manifest.hidden_records_of(&Key::new(key), &entry, &blocks.iter().collect_vec()).unwrap()
    }

    fn values(&self, key: &str) -> Vec<String> {
        self.get(key).iter().map(|record| record.get("value").unwrap().into()).collect()
    }

    /// How many of the base's entries have each length of ciphertext.
    fn lengths(&self) -> BTreeMap<usize, usize> {
        let mut lengths = BTreeMap::new();
        for part in 0..self.table.manifest.base().parts.len() {
            for number in 0..self.table.blocks[part].len() {
                let count = |entry: &crate::table::Fields| {
                    *lengths.entry(entry.get(1).len()).or_default() += 1;
                    Ok(())
                };
                self.table.block(part, number).for_each(count).unwrap();
            }
        }
        lengths
    }
}

fn entry_key(manifest: &Manifest, secrets: &Secrets, key: &str) -> EntryKey {
    let secret = secrets.find(&manifest.body().hidden.as_ref().unwrap().key).unwrap();
    let input = entry::input(manifest.name(), manifest.keying().text(&Key::new(key)).as_bytes());
    EntryKey::new(&secret.evaluate(&input).unwrap())
}

fn rows(rows: &[[&'static str; 2]]) -> Records<'static> {
    Records::rows(["key", "value"], rows.iter().map(|&row| Ok(row)).collect_vec())
}

const NO_KEYS: [&str; 0] = [];

#[test]
fn keys_are_found_and_manifests_refused_as_the_vectors_say() {
    let vectors = vectors("hidden-lookups");
    let home = Workspace::with(&[("secret", vectors["secret"].as_str().unwrap())]);
    let secrets = Secrets::read(home.path("secret")).unwrap();
    let manifest = Manifest::from_json(vectors["manifest"].to_string()).unwrap();
    assert_eq!(json!(manifest), vectors["manifest"]);

    for case in cases(&vectors["valid"]) {
        let key = case["key"].as_str().unwrap();
        let entry = entry_key(&manifest, &secrets, key);
        assert_eq!(entry.tag[..], unhex(&case["tag"]), "{key}");
        let numbers = manifest.blocks_of(&entry.tag);
        assert_eq!(json!(numbers), case["blocks"], "{key}");

        let open = |(part, number)| manifest.open_block(part, number, &unhex(&case["rows"][part]));
        let blocks: Vec<_> = numbers.into_iter().enumerate().map(open).try_collect().unwrap();
        let blocks = blocks.iter().collect_vec();
        let records = manifest.hidden_records_of(&Key::new(key), &entry, &blocks).unwrap();
        assert_eq!(json!(records), case["records"], "{key}");
    }
    for case in cases(&vectors["invalid"]) {
        assert!(Manifest::from_json(case["manifest"].to_string()).is_err(), "{}", case["why"]);
    }
}

#[test]
fn the_golden_table_opens_as_it_was_written() {
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/shares");
    let table = HiddenTable::read(&golden.join("hidden"), &golden.join("hidden.secret"));
    assert_eq!(table.values("H"), ["hydrogen", "deuterium"]);
    assert_eq!(json!(table.get("AU")), json!([{"key": "Au", "value": "gold"}]));
    assert_eq!(table.values("cu"), ["copper"]);
    assert_eq!(table.get("fe"), []);
    assert_eq!(table.get("xx"), []);
}

#[test]
fn every_format_gives_the_records_that_it_gives_in_the_clear() {
    let folded = Options { ignore_case: true, header: Some(true), ..Options::default() };
    let by_id = Options { key: Some("id".into()), ..Options::default() };
    let inputs = [
        ("t.csv", "key,value\nAda,1\nbob,\n ada ,2\ne\u{301},3\n,lost\nada,4\n", &folded),
        ("t.jsonl", "{\"id\": 7, \"n\": 1.50}\n{\"x\": [], \"id\": \"bob\"}\n", &by_id),
        ("t.txt", "ada\nbob\nbob\n\u{e9}\n", &Options::default()),
    ];
    for (name, text, options) in inputs {
        let (folder, built) = build(input(name, text, options), |b| b.layout(Layout::Compact));
        let clear = Table::read(folder.path(), &built.manifest);
        let hidden = Publisher::of(input(name, text, options)).table();
        assert!(!hidden.get("bob").is_empty());
        for key in ["ada", "ADA", " bob", "7", "\u{e9}", "", "none", &"x".repeat(70_000)] {
            assert_eq!(hidden.get(key), clear.get(key), "{key:.9} in {name}");
        }
    }
}

#[test]
fn no_published_byte_holds_a_key_or_a_value() {
    let edition = |mark: &str| {
        let rows =
            (0..300).map(|i| format!("SECRET-{i}.example,{}{mark}\n", "SECRET".repeat(i % 7)));
        csv("key,value\n".to_owned() + &rows.collect::<String>())
    };
    let publisher = Publisher::of(edition(""));
    publisher.update().replace(edition("!")).run().unwrap();
    let put = rows(&[["SECRET-put", "SECRET"]]);
    publisher.update().put_records(put).delete(["SECRET-1.example"]).run().unwrap();
    let mut feed = publisher.feed().hide(publisher.hiding()).unwrap();
    feed.change(Some(rows(&[["SECRET-fed", "SECRET"]])), ["SECRET-2.example"]).unwrap();
    feed.close().unwrap();

    let table = publisher.table();
    assert_eq!(table.values("SECRET-8.example"), ["SECRET!"]);
    assert_eq!([table.values("SECRET-put"), table.values("SECRET-fed")], [["SECRET"]; 2]);
    assert_eq!([table.get("SECRET-1.example"), table.get("SECRET-2.example")], [[], []]);
    assert_eq!(table.table.manifest.records(), 300);

    // On this code a share holds the blocks as they are. The private state holds no key either.
    let files = snapshot(publisher.home.path());
    for (path, content) in &files {
        assert!(memchr::memmem::find(content, b"SECRET").is_none(), "{path:?}");
    }
    let dialect: serde_json::Value =
        serde_json::from_slice(&files[Path::new("db/dialect.json")]).unwrap();
    assert_eq!(dialect.as_object().unwrap().keys().collect_vec(), ["sealed"]);
}

#[test]
fn tables_of_equal_size_and_padding_have_the_same_shape() {
    for keys in [30, 1000] {
        let even = (0..keys).map(|i| format!("k{i},{i:050}\n")).join("");
        let uneven = (0..keys).map(|i| format!("a long key {i},{}\n", i % 2).repeat(1 + i % 9));
        let shapes = [even, uneven.collect()].map(|text| {
            let publisher = Publisher::new();
            fs::write(publisher.secret(), format!("pirx-secret-hiding-{keys:064}")).unwrap();
            let build = publisher.build(csv("key,value\n".to_owned() + &text));
            build.hide(publisher.hiding().pad([96]).unwrap()).run().unwrap();
            assert_eq!(publisher.table().lengths(), [(96 + 16, keys)].into());
            snapshot(&publisher.out()).values().map(Vec::len).collect_vec()
        });
        assert_eq!(shapes[0], shapes[1]);
    }
}

#[test]
fn the_order_of_the_input_leaves_no_trace() {
    let lines = (0..200).map(|i| format!("k{i},{i}\n")).collect_vec();
    let publisher = Publisher::new();
    let indexes = [lines.concat(), lines.iter().rev().join("")].map(|text| {
        let build = publisher.build(csv("key,value\n".to_owned() + &text));
        json!(build.hide(publisher.hiding()).run().unwrap().manifest.base().index)
    });
    assert_eq!(indexes[0], indexes[1]);
}

#[test]
fn an_edition_writes_only_what_differs_and_a_damaged_cache_loses_no_key() {
    let publisher = Publisher::of(numbers(500, ""));
    assert!(publisher.update().replace(numbers(500, "")).run().unwrap().unchanged);

    let whole = fs::read(publisher.key_cache()).unwrap();
    let mut damaged = whole[..whole.len() - 100].to_vec();
    damaged.iter_mut().step_by(997).for_each(|byte| *byte ^= 0x81);
    fs::write(publisher.key_cache(), damaged).unwrap();
    assert!(publisher.update().replace(numbers(500, "")).run().unwrap().unchanged);
    assert!(fs::read(publisher.key_cache()).unwrap() == whole);

    // An edition that is refused must not cost the next one its keys.
    assert_fails(publisher.update().replace(numbers(10, "")).run(), "under half");
    assert!(fs::read(publisher.key_cache()).unwrap() == whole);

    let updated = publisher.update().replace(numbers(503, "")).run().unwrap();
    assert_eq!((updated.put, updated.deleted, updated.rebuilt), (3, 0, false));
    assert_eq!(publisher.table().values("k502"), ["502"]);
}

#[test]
fn a_cached_key_is_not_evaluated_again() {
    use crate::store::hidden::key_cache::SlotKeys;

    // With the slot of `k0` giving the entry key of `other`, its records can only move if that is used.
    let publisher = Publisher::of(numbers(1, ""));
    let HiddenTable { table, secrets } = publisher.table();
    let slot_keys = SlotKeys::new(secrets.newest(), table.manifest.name());
    let slot = slot_keys.seal(slot_keys.id(b"k0"), &entry_key(&table.manifest, &secrets, "other"));
    fs::write(publisher.key_cache(), bytemuck::bytes_of(&slot)).unwrap();

    publisher.update().replace(numbers(1, "")).run().unwrap();
    assert_eq!(publisher.table().values("other"), ["0"]);
}

#[test]
fn a_longer_record_makes_the_padding_grow_unless_that_is_fixed() {
    let publisher = Publisher::of(numbers(100, ""));
    assert_eq!(publisher.table().lengths(), [(16 + 16, 100)].into());

    let text = "key,value\n".to_owned() + &(0..99).map(|i| format!("k{i},{i}\n")).join("");
    let longer = || csv(format!("{text}k99,{:040}\n", 99));
    let fixed = publisher.bare_update().hide(publisher.hiding().pad([16]).unwrap()).unwrap();
    assert_fails(fixed.replace(longer()).run(), "take 43 bytes, and `Hiding::pad` allows 16");

    let updated = publisher.update().replace(longer()).run().unwrap();
    assert_warns(&updated.warnings, "from 16 to 48 bytes");
    assert_eq!(publisher.table().lengths(), [(48 + 16, 100)].into());

    let few = publisher.bare_update().hide(publisher.hiding().pad([8, 64]).unwrap()).unwrap();
    few.replace(longer()).run().unwrap();
    assert_eq!(publisher.table().lengths(), [(8 + 16, 99), (64 + 16, 1)].into());
    for lengths in [&[][..], &[0], &[16, 16], &[1 << 30]] {
        assert_fails(publisher.hiding().pad(lengths.to_vec()), "in ascending order");
    }
}

#[test]
fn a_feed_refuses_a_bad_change_alone_and_rebuilds_its_base() {
    let publisher = Publisher::of(numbers(10, ""));
    assert_fails(publisher.feed().change(None, ["k1"]), "in the clear");

    let mut feed = publisher.feed().hide(publisher.hiding()).unwrap();
    let value = |bytes| "v".repeat(bytes);
    let put = |key: String, bytes| Some(Records::rows(["key", "value"], [Ok([key, value(bytes)])]));
    assert_fails(feed.change(put("huge".into(), 20_000), ["k1"]), "padded to as much");
    assert_fails(feed.change(put(value(65_001), 1), ["k1"]), "limit of 65000 bytes");
    for i in 0..80 {
        feed.change(put(format!("new{i}"), 50 * i), NO_KEYS).unwrap();
    }
    assert_warns(&feed.commit().unwrap().warnings, "the padding has grown");
    feed.change(None, ["k2"]).unwrap();
    assert!(feed.close().unwrap().rebuilt);

    let table = publisher.table();
    assert_eq!(table.values("k1"), ["1"]);
    assert_eq!(table.values("new7"), [value(350)]);
    assert_eq!([table.get("k2"), table.get("huge")], [[], []]);
    // The entries of one version are all as long, whichever change called for that.
    assert_eq!(table.lengths()[&(4096 + 16)], 80);
}

#[test]
fn a_new_secret_replaces_every_entry_and_the_old_one_can_then_be_destroyed() {
    let publisher = Publisher::of(numbers(50, ""));
    let before = publisher.table().table.manifest;
    let old_key = before.body().hidden.as_ref().unwrap().key;
    Secrets::rotate(publisher.secret()).unwrap();
    assert!(publisher.hiding().outdates(&before));

    // Changes stay under the table's own secret, which cannot go yet.
    publisher.update().put_records(rows(&[["k1", "one"]])).run().unwrap();
    assert_eq!(publisher.table().values("k1"), ["one"]);
    assert_eq!(publisher.table().values("k2"), ["2"]);
    assert_fails(
        Secrets::finish_rotation(publisher.secret(), &[]),
        "still hidden under an old secret",
    );

    let updated = publisher.update().replace(numbers(50, "")).run().unwrap();
    assert!(updated.rebuilt && updated.manifest.height() == 1);
    assert_eq!(updated.warnings, NO_KEYS);
    assert_fails(publisher.bare_update().revert(true).run(), "under another secret");

    assert_eq!(Secrets::finish_rotation(publisher.secret(), &[]).unwrap(), 1);
    let table = publisher.table();
    assert!(table.secrets.find(&old_key).is_none());
    assert_eq!(table.values("k49"), ["49"]);
}

#[test]
fn no_secret_is_destroyed_unless_its_tables_are_seen_not_to_need_it() {
    let publisher = Publisher::of(numbers(5, ""));
    let twin = publisher.home.path().join("twin");
    let build = Build::new(numbers(5, ""), &twin).sign(publisher.key.clone());
    assert_warns(&build.hide(publisher.hiding()).run().unwrap().warnings, "same name and secret");

    let finish = |tables: &[PathBuf]| Secrets::finish_rotation(publisher.secret(), tables);
    Secrets::rotate(publisher.secret()).unwrap();
    publisher.update().replace(numbers(5, "")).run().unwrap();
    assert_fails(finish(&[]), "twin is still hidden");
    #[cfg(unix)]
    {
        let link = publisher.home.path().join("link");
        std::os::unix::fs::symlink(publisher.secret(), &link).unwrap();
        assert_fails(Secrets::finish_rotation(link, &[]), "twin is still hidden");
    }
    let moved = publisher.home.path().join("moved");
    fs::rename(twin, &moved).unwrap();
    assert_fails(finish(&[]), "if it has moved");

    fs::remove_dir_all(publisher.secret().with_added_extension("state")).unwrap();
    assert_fails(finish(&[]), "no table is known");
    assert_fails(finish(&[publisher.out(), moved]), "moved is still hidden");

    let litter = publisher.home.path().join(".pirx-gate.secret~killed");
    fs::copy(publisher.secret(), &litter).unwrap();
    assert_eq!(finish(&[publisher.out()]).unwrap(), 1);
    assert!(!litter.exists());
}

#[test]
fn an_edition_is_read_and_vetted_as_before_though_the_private_state_is_lost() {
    let hosts = || (0..40).map(|i| format!("h{i}.example;1,{i}\n")).join("");
    let given = Options { header: Some(false), delimiter: Some(";".into()), ..Options::default() };
    let publisher = Publisher::of(input("t.csv", hosts(), &given));
    let replace = |text: String| {
        fs::remove_dir_all(publisher.secret().with_added_extension("state")).unwrap();
        let update = publisher.update();
        let edition = input("t.csv", text, &update.replacement_options());
        update.replace(edition).run()
    };
    Secrets::rotate(publisher.secret()).unwrap();
    assert!(replace(hosts()).unwrap().rebuilt);
    publisher.bare_update().run().unwrap();
    assert!(replace(hosts()).unwrap().unchanged);
    assert_fails(replace((0..40).map(|i| format!("10.0.0.{i};1\n")).join("")), "host names");
}

#[test]
fn a_record_is_not_published_as_names_that_were_only_guessed() {
    let header = Options { header: Some(true), ..Options::default() };
    let no_header = Options { header: Some(false), ..Options::default() };
    let guess = Options::default();
    let passwords = "alice,letmein\nbob,dragon\ncarol,monkey\n";
    for (name, text, options, is_taken) in [
        ("t.csv", passwords, &guess, false),
        ("t.csv", passwords, &header, true),
        ("t.csv", passwords, &no_header, true),
        ("t.csv", "id,pin\nbob,1\ncarol,2\n", &guess, true),
        ("t.jsonl", "{\"alice\": \"pw1\"}\n{\"bob\": \"pw2\"}\n", &guess, false),
        ("hosts", "0.0.0.0 a.example\n0.0.0.0 b.example\n", &guess, true),
    ] {
        let publisher = Publisher::new();
        let built = publisher.build(input(name, text, options)).hide(publisher.hiding()).run();
        if is_taken {
            built.unwrap();
        } else {
            assert_fails(built, "would be published in the clear");
        }
    }
}

#[test]
fn what_would_leak_or_cannot_be_hidden_is_refused_with_the_reason() {
    let publisher = Publisher::new();
    let hide = |build: Build| build.hide(publisher.hiding()).run();
    let domains = input("t.txt", "a.example\n", &rules(Match::Domain));
    let raw = input("t.bin", "abcd", &Options { record_size: Some(2), ..Options::default() });
    let secret = fs::read_to_string(publisher.secret()).unwrap();
    assert_fails(hide(publisher.build(domains)), "must read the rules near its key");
    assert_fails(hide(publisher.build(raw)), "anyone can list their keys");
    assert_fails(hide(Build::new(numbers(3, ""), publisher.out())), "must be signed");
    assert_fails(hide(publisher.build(numbers(3, "")).compress(true)), "pieces of its records");
    assert_fails(hide(publisher.build(numbers(3, "")).fingerprints(true)), "stores a tag");
    assert_fails(hide(publisher.build(csv(format!("key,value\nk,{secret}")))), "holds the secret");
    assert!(!publisher.out().exists());

    // A folder's versions are all hidden, or none is.
    publisher.build(numbers(3, "")).run().unwrap();
    assert_fails(hide(publisher.build(numbers(3, ""))), "would keep that version");
    assert_fails(publisher.bare_update().hide(publisher.hiding()).map(drop), "not hidden");

    let publisher = Publisher::of(numbers(3, ""));
    assert_fails(publisher.build(numbers(3, "")).run(), "in the clear");
    assert_fails(publisher.bare_update().replace(numbers(3, "")).run(), "in the clear");
    assert_fails(publisher.bare_update().delete(["k1"]).run(), "in the clear");
    let other = publisher.bare_update().hide(Publisher::new().hiding());
    assert_fails(other.map(drop), "hidden under a secret that");

    let inside = publisher.out().join("gate.secret");
    fs::copy(publisher.secret(), &inside).unwrap();
    let inside = publisher.bare_update().hide(Hiding::open(inside).unwrap());
    assert_fails(inside.map(drop), "which is published");

    let shares = [publisher.out().join("server-0")];
    assert_fails(export(&shares, publisher.home.path().join("t.csv"), drop), "cannot be exported");
    let manifest = publisher.bare_update().run().unwrap().manifest;
    assert_fails(manifest.records_from("k1", |_| unreachable!()), "read it with a client");
    assert_eq!(publisher.table().values("k1"), ["1"]);
}

#[test]
fn a_file_of_secrets_is_private_is_never_overwritten_and_reads_however_it_was_saved() {
    let publisher = Publisher::new();
    Secrets::rotate(publisher.secret()).unwrap();
    let keys = Secrets::read(publisher.secret()).unwrap().keys();
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&publisher.secret().metadata().unwrap()) & 0o777,
        0o600
    );
    assert_fails(Secrets::generate().unwrap().write(publisher.secret()), "exists");

    let text = fs::read_to_string(publisher.secret()).unwrap();
    let saved = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    fs::write(publisher.secret(), saved.encode_utf16().flat_map(u16::to_le_bytes).collect_vec())
        .unwrap();
    assert_eq!(Secrets::read(publisher.secret()).unwrap().keys(), keys);

    for damaged in ["", &text[..text.len() - 2], &text.repeat(5)] {
        fs::write(publisher.secret(), damaged).unwrap();
        assert_fails(Secrets::read(publisher.secret()), "is no file of secrets");
    }
    assert_fails(Secrets::read(text.lines().next().unwrap()), "not the secret itself");
}
