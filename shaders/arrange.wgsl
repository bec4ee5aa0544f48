// Sorts coefficients from the order of the wire into the order in which the kernels read them:
// by stripe, then step, then lane. Rows and lanes past the last get zeros.

@group(0) @binding(1) var<storage, read> queries: array<u32>;
@group(0) @binding(2) var<storage, read_write> coefficients: array<u32>;

fn coefficient(query: u32, row: u32, stripe: u32) -> u32 {
    let bit = job.first_bit + row * job.row_bits + stripe * job.coefficient_bits;
    let word = queries[query * job.query_words + bit / 32];
    return (word >> (bit % 32)) & ((1u << job.coefficient_bits) - 1);
}

@compute @workgroup_size(THREADS)
fn main(invocation: Invocation) {
    // Neighbouring threads read neighbouring coefficients.
    let thread = thread_number(invocation);
    let steps = job.runs * job.steps;
    let stripe = thread % job.stripes;
    let step = thread / job.stripes % steps;
    let lane = thread / job.stripes / steps;
    if lane >= job.lanes {
        return;
    }

    let query = lane / job.planes;
    var place_value = 1u;
    for (var plane = 0u; plane < lane % job.planes; plane++) {
        place_value *= job.radix;
    }

    let first = step * (32 / job.slot_bits);
    let end = select(0, min(first + 32 / job.slot_bits, job.rows), query < job.queries);
    var word = 0u;
    for (var row = first; row < end; row++) {
        var digit = coefficient(query, row, stripe);
        if job.radix == 2 {
            digit = u32((digit & place_value) != 0);
        } else if job.planes > 1 {
            digit = digit / place_value % job.radix;
        }
        word |= digit << ((row - first) * job.slot_bits);
    }
    coefficients[(stripe * steps + step) * job.lanes + lane] = word;
}
