//! Dorkson, "Private Information Retrieval Using Regenerating Codes".

mod costs;
mod examples;
mod failures;
