// Many sums of products of small square matrices over any field, a thread an entry.

// Mirrors `MatrixBatch` in src/engine/gpu/matrices.rs.
struct Batch {
    size: u32,
    runs: u32,
    terms: u32,
    pitch: u32,
    order: u32,
    characteristic: u32,
}

@group(0) @binding(0) var<uniform> batch: Batch;
// The logarithm of each element, then the powers of their base. Zero's logarithm leads to zeros.
@group(0) @binding(1) var<storage, read> tables: array<u32>;
// For each run its left matrices, then its right ones: row by row, and two entries to a word.
@group(0) @binding(2) var<storage, read> entries: array<u32>;
@group(0) @binding(3) var<storage, read_write> sums: array<u32>;

fn mul(a: u32, b: u32) -> u32 {
    return tables[batch.order + tables[a] + tables[b]];
}

fn add(a: u32, b: u32) -> u32 {
    let p = batch.characteristic;
    if p == 2 {
        return a ^ b;
    }
    var sum = 0u;
    for (var place_value = 1u; place_value < batch.order; place_value *= p) {
        sum += (a / place_value + b / place_value) % p * place_value;
    }
    return sum;
}

fn entry(line: u32, term: u32, row: u32, column: u32) -> u32 {
    let at = line * batch.pitch + (term * batch.size + row) * batch.size + column;
    return (entries[at / 2] >> (at % 2 * 16)) & 0xffff;
}

@compute @workgroup_size(THREADS)
fn main(invocation: Invocation) {
    let thread = thread_number(invocation);
    let column = thread % batch.size;
    let row = thread / batch.size % batch.size;
    let run = thread / batch.size / batch.size;
    if run >= batch.runs {
        return;
    }
    var sum = 0u;
    for (var term = 0u; term < batch.terms; term++) {
        for (var k = 0u; k < batch.size; k++) {
            sum = add(sum, mul(entry(2 * run, term, row, k), entry(2 * run + 1, term, k, column)));
        }
    }
    sums[thread] = sum;
}
