// The kernel for odd characteristic: integer dot products, with the reduction left to the end.
//
// An element is a polynomial in the radix whose digits fit a byte. The radix is 256 in GF(p), and
// p in GF(p^m). Digit i of a coefficient times digit j of the row adds to sum number i + j. A lane
// has one i, and a layer of workgroups has as many j as an element has bytes.
//
// `dot4U8Packed` is one instruction on recent cards, and naga writes it out for the others.

// Whether the radix is p. Otherwise an element's bytes are its digits already.
override EXTENSION: bool;

const COLUMN_BYTES = 4u;

@group(0) @binding(3) var<storage, read> share: array<u32>;

// For each byte of the column, its digits in four rows.
var<private> terms: vec4<u32>;
// For each byte of the column, which digit that is.
var<private> digit: vec4<u32>;

// Division by way of the reciprocal. The half makes it exact for dividends below 2^16.
fn quotient(dividend: vec4<u32>, reciprocal: vec4<f32>) -> vec4<u32> {
    return vec4<u32>((vec4<f32>(dividend) + 0.5) * reciprocal);
}

fn load_digits(place: Place, row: u32, reciprocal: vec4<f32>) -> vec4<u32> {
    let word = share[address(place, row)];
    let bytes = (vec4(word) >> vec4(0u, 8, 16, 24)) & vec4(0xffu);
    if !EXTENSION {
        return bytes;
    }
    let elements = select(bytes, bytes.xxzz | (bytes.yyww << vec4(8u)), job.element_bytes == 2);
    let upper = quotient(elements, reciprocal);
    return upper - quotient(upper, vec4(1 / f32(job.radix))) * job.radix;
}

// A function of its own, since naga's Metal output declares a variable twice if two calls share an argument.
fn dot_bytes(a: u32, b: u32) -> u32 {
    return dot4U8Packed(a, b);
}

fn add(sum: vec4<u32>, word: u32) -> vec4<u32> {
    return sum + vec4(
        dot_bytes(terms.x, word),
        dot_bytes(terms.y, word),
        dot_bytes(terms.z, word),
        dot_bytes(terms.w, word),
    );
}

fn emit(sum: vec4<u32>, place: Place, lane: u32) {
    let first = place.first_sum + lane / job.planes * job.sum_words;
    for (var i = 0; i < 4; i++) {
        let byte = u32(place.offset + i);
        let at = first + ((lane % job.planes + digit[i]) * job.span + byte) / job.element_bytes;
        // A sum that wraps loses 2^32, which is put back modulo p.
        var term = select(0, sum[i], byte < job.span);
        while term != 0 {
            let wrapped = atomicAdd(&sums[at], term) + term < term;
            term = select(0, 0xffffffffu % job.characteristic + 1, wrapped);
        }
    }
}

@compute @workgroup_size(THREADS)
fn main(invocation: Invocation) {
    let layer = group_number(invocation) % job.layers;
    let group = group_number(invocation) / job.layers;
    let tiles = job.lanes / LANES;
    let place = locate(invocation, group / tiles * THREADS + invocation.thread, group % tiles * LANES);

    digit = layer * job.element_bytes + vec4(0u, 1, 0, 1) * (job.element_bytes - 1);
    var place_value = vec4(1u);
    for (var i = 0u; i < digit.y; i++) {
        place_value *= select(vec4(1u), vec4(job.radix), vec4(i) < digit);
    }
    let reciprocal = 1 / vec4<f32>(place_value);

    var all = Sixteen();
    for (var step = 0u; step < job.steps; step++) {
        let row = (place.first_step + step) * 4;
        terms = load_digits(place, row, reciprocal)
            | (load_digits(place, row + 1, reciprocal) << vec4(8u))
            | (load_digits(place, row + 2, reciprocal) << vec4(16u))
            | (load_digits(place, row + 3, reciprocal) << vec4(24u));
        all = add_all(all, load_words(place, step), 0);
    }
    emit_all(all, place);
}
