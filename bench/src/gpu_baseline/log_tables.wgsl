// GF(2^8) by log and antilog tables. A thread sums one word of one answer.

// Mirrors the array that `LogTableShader::submit` writes.
struct Job {
    rows: u32,
    row_words: u32,
    first_row: u32,
    query_words: u32,
}

@group(0) @binding(0) var<uniform> job: Job;
// 256 logarithms, then the powers. Zero's logarithm leads to zeros, so products need no branch.
@group(0) @binding(1) var<storage, read> tables: array<u32>;
@group(0) @binding(2) var<storage, read> share: array<u32>;
@group(0) @binding(3) var<storage, read> queries: array<u32>;
@group(0) @binding(4) var<storage, read_write> answers: array<u32>;

fn scale(log: u32, word: u32, shift: u32) -> u32 {
    return tables[256 + log + tables[(word >> shift) & 0xff]] << shift;
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= job.row_words {
        return;
    }
    var sum = 0u;
    for (var row = 0u; row < job.rows; row++) {
        let at = job.first_row + row;
        let log = tables[(queries[id.y * job.query_words + at / 4] >> (at % 4 * 8)) & 0xff];
        let word = share[row * job.row_words + id.x];
        sum ^= scale(log, word, 0) | scale(log, word, 8) | scale(log, word, 16) | scale(log, word, 24);
    }
    answers[id.y * job.row_words + id.x] ^= sum;
}
