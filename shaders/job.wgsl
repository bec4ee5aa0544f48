// One dispatch's part of `Q·W`: some queries, on some rows of one tile of the share.
//
// A lane is a query, or one digit or bit of a query. A step is the rows whose
// coefficients fill one word of a lane. A run is the steps that one thread sums.

// Mirrors `Job` in src/engine/gpu/schedule.rs, which describes each field.
struct Job {
    first_row: u32,
    rows: u32,
    row_step: u32,
    pitch: u32,

    first_word: u32,
    word_rows: u32,

    start: u32,
    span: u32,
    stripes: u32,
    columns: u32,

    runs: u32,
    steps: u32,

    queries: u32,
    lanes: u32,
    query_words: u32,
    first_bit: u32,
    row_bits: u32,
    sum_words: u32,

    coefficient_bits: u32,
    slot_bits: u32,
    element_bytes: u32,
    radix: u32,
    planes: u32,
    layers: u32,
    characteristic: u32,
    degree: u32,
    modulus: u32,
}

@group(0) @binding(0) var<uniform> job: Job;
