//! Reading what `pirx plan --json` prints. An offer is one scheme, with what it would cost.

use serde_json::Value;

/// The offer that a lookup would take if it were told no scheme.
pub fn default_offer(plan: &Value) -> &Value {
    plan["schemes"].as_array().unwrap().iter().find(|offer| offer["default"] == true).unwrap()
}

/// The bytes that a lookup would send and receive under `offer`.
pub fn offered_bytes(offer: &Value) -> u64 {
    offer["bytes_up"].as_u64().unwrap() + offer["bytes_down"].as_u64().unwrap()
}
