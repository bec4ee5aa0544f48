// Sorts coefficients into the kernels' order, as arrange.wgsl does, where they lie side by side in
// a query. A thread can then move whole words.

// Whether each coefficient is a byte whose bits go to eight lanes. Otherwise a thread takes four queries.
override PLANES: bool;

@group(0) @binding(1) var<storage, read> queries: array<u32>;
@group(0) @binding(2) var<storage, read_write> coefficients: array<vec4<u32>>;

// Four words of queries, each from the first coefficient on, with zeros past the last.
fn words(query: vec4<u32>, index: vec4<u32>) -> vec4<u32> {
    let at = query * job.query_words + index;
    let low = vec4(queries[at.x], queries[at.y], queries[at.z], queries[at.w]);
    let high = vec4(queries[at.x + 1], queries[at.y + 1], queries[at.z + 1], queries[at.w + 1]);
    // In two shifts, because one by 32 would do nothing.
    let all = (low >> vec4(job.first_bit)) | ((high << vec4(1u)) << vec4(31 - job.first_bit));
    let left = vec4(i32(job.rows * job.coefficient_bits)) - vec4<i32>(32 * index);
    let mask = vec4(0xffffffffu) >> vec4<u32>(32 - clamp(left, vec4(1), vec4(32)));
    return select(vec4(0u), all & mask, (left > vec4(0)) & (query < vec4(job.queries)));
}

// Byte j of component i is byte i of component j.
fn transpose_bytes(x: vec4<u32>) -> vec4<u32> {
    let shifts = vec4(0u, 8, 16, 24);
    return ((vec4(x.x) >> shifts) & vec4(255u))
        | (((vec4(x.y) >> shifts) & vec4(255u)) << vec4(8u))
        | (((vec4(x.z) >> shifts) & vec4(255u)) << vec4(16u))
        | ((vec4(x.w) >> shifts) << vec4(24u));
}

// One bit of 32 bytes, where byte j of the i-th of these eight words is number 8j + i.
fn plane(first: vec4<u32>, last: vec4<u32>, bit: u32) -> u32 {
    let ones = vec4(0x01010101u);
    let nibbles = ((first >> vec4(bit)) & ones) | (((last >> vec4(bit)) & ones) << vec4(4u));
    return nibbles.x | (nibbles.y << 1) | (nibbles.z << 2) | (nibbles.w << 3);
}

@compute @workgroup_size(THREADS)
fn main(invocation: Invocation) {
    let steps = job.runs * job.steps;
    let step = thread_number(invocation) % steps;
    let number = thread_number(invocation) / steps;
    let lane = number * select(4u, 8u, PLANES);
    if lane >= job.lanes {
        return;
    }
    let at = (step * job.lanes + lane) / 4;
    if !PLANES {
        coefficients[at] = words(lane + vec4(0u, 1, 2, 3), vec4(step));
        return;
    }
    let first = transpose_bytes(words(vec4(number), 8 * step + vec4(0u, 2, 4, 6)));
    let last = transpose_bytes(words(vec4(number), 8 * step + vec4(1u, 3, 5, 7)));
    coefficients[at] = vec4(plane(first, last, 0), plane(first, last, 1), plane(first, last, 2), plane(first, last, 3));
    coefficients[at + 1] = vec4(plane(first, last, 4), plane(first, last, 5), plane(first, last, 6), plane(first, last, 7));
}
