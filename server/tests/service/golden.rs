//! Exchanges recorded from the first release. Scripts depend on them, so they never change.

use std::{fs, path::Path};

use pirx_server::Settings;
use serde::Deserialize;
use serde_json::Value;

use crate::harness::*;

#[derive(Deserialize)]
struct Recorded {
    path: String,
    /// A GET has no body.
    request: Option<Content>,
    status: u16,
    content_type: String,
    #[serde(default)]
    version: String,
    reply: Content,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Content {
    Hex(String),
    Json(Value),
}

fn unhex(text: &str) -> Vec<u8> {
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}

/// Whether `now` says all that was `recorded`. Objects may have gained fields.
fn keeps(now: &Value, recorded: &Value) -> bool {
    match (now, recorded) {
        (Value::Object(now), Value::Object(recorded)) => {
            recorded.iter().all(|(name, old)| now.get(name).is_some_and(|new| keeps(new, old)))
        }
        (Value::Array(now), Value::Array(recorded)) => {
            now.len() == recorded.len()
                && now.iter().zip(recorded).all(|(new, old)| keeps(new, old))
        }
        _ => now == recorded,
    }
}

#[tokio::test]
async fn the_golden_shares_answer_as_recorded() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    let shares = ["bytes", "packed", "wide"].map(|name| folder.join(name));
    let mut settings = Settings::default();
    settings.allow_repair = true;
    let server = Running::start(&shares, settings).await;
    let exchanges = fs::read_to_string(folder.join("exchanges.jsonl")).unwrap();
    assert!(exchanges.lines().count() >= 20);
    for line in exchanges.lines() {
        let recorded: Recorded = serde_json::from_str(line).unwrap();
        let request = match &recorded.request {
            None => server.get(&recorded.path),
            Some(Content::Hex(body)) => server.post(&recorded.path, unhex(body)),
            Some(Content::Json(body)) => server.post_json(&recorded.path, body),
        };
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), recorded.status, "{line}");
        assert_eq!(header(&response, "content-type"), recorded.content_type, "{line}");
        assert_eq!(header(&response, "pirx-version"), recorded.version, "{line}");
        let reply = response.bytes().await.unwrap();
        match recorded.reply {
            Content::Hex(bytes) => assert_eq!(reply, unhex(&bytes), "{line}"),
            Content::Json(value) => {
                let reply = serde_json::from_slice(&reply).unwrap();
                assert!(keeps(&reply, &value), "{reply} does not keep {line}");
            }
        }
    }
}
