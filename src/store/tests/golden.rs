//! What each format version wrote must read the same for ever, so nothing in `tests/golden/shares`
//! is ever written again. Its records are the inputs', and its answers and blocks were computed in
//! Python from `docs/formats.md`.

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::*;
use crate::{
    code::{Code, families},
    engine::{Device, Engine, Verify},
    field::{Coefficients, Form},
    table::index::Index,
};

fn golden(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/shares").join(name)
}

fn recorded<T: DeserializeOwned>(name: &str) -> T {
    serde_json::from_slice(&fs::read(golden(name)).unwrap()).unwrap()
}

#[derive(Deserialize)]
struct Version {
    folder: String,
    version: String,
    records: BTreeMap<String, Value>,
    /// For each part, the start of the hash of the sum of its rows 0, 2, 4, and so on.
    answers: Vec<String>,
}

fn answer(part: &crate::store::Part) -> String {
    let rows = part.load().unwrap();
    let bits = [1, 0].into_iter().cycle().take(rows.count()).collect_vec();
    let query = Coefficients::Bits.encode(rows.field(), &bits);
    let engine = Engine::new(rows, &Device::Reference, Verify::Digest);
    let answer = engine.multiply(Form::new(Coefficients::Bits, 1), &[&query]).unwrap();
    blake3::hash(&answer).to_hex()[..16].into()
}

#[test]
fn golden_shares_open_and_answer_as_recorded() {
    for expected in recorded::<Vec<Version>>("recorded.json") {
        let out = golden(&expected.folder);
        let newest = Manifest::from_json(fs::read(out.join("manifest.json")).unwrap()).unwrap();
        let shares = (0..newest.code().servers()).map(|server| share(&out, server)).collect_vec();
        assert!(shares.iter().all(|share| *share.manifest() == newest));

        let parts = shares.iter().flat_map(Share::parts);
        let parts =
            parts.filter(|part| part.manifest().version() == expected.version).collect_vec();
        assert_eq!(parts.iter().copied().map(answer).collect_vec(), expected.answers, "{out:?}");
        let table = Table::read(&out, parts[0].manifest());
        for (key, records) in expected.records {
            assert_eq!(json!(table.get(&key)), records, "{key} in {out:?}");
        }
    }
}

#[test]
fn a_key_keeps_its_block() {
    let (index, blocks): (Index, BTreeMap<String, usize>) = recorded("index.json");
    for (key, &block) in &blocks {
        assert_eq!(index.locate(key.as_bytes(), 0, 0), block, "{key}");
    }
}

/// Manifests name their codes, so a family that changed its generator would orphan its shares.
#[test]
fn every_family_keeps_its_generator() {
    let generators: BTreeMap<String, String> = recorded("generators.json");
    let digest = |description: &str| {
        let code = Code::new(description, &Default::default()).unwrap();
        let served = (0..code.servers()).map(|server| code.served(server)).collect_vec();
        let text = json!([code.generator().iter_rows().collect_vec(), served]).to_string();
        blake3::hash(text.as_bytes()).to_hex()[..16].to_owned()
    };
    let examples = families().map(|family| family.example);
    let all = generators.keys().map(String::as_str).chain(examples);
    let now: BTreeMap<_, _> = all.map(|text| (text.to_owned(), digest(text))).collect();
    assert_eq!(now, generators, "a new family's example is added to generators.json");
}
