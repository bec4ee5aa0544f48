// Arithmetic in GF(2^w) on columns of 16 bytes, which the packed, tables and wide kernels share.
//
// Bit b of a coefficient selects x^b times the row. A query is therefore a string of bits that
// select terms to XOR, whether its coefficients are bits or elements.

// The terms of a row: 1 for bit coefficients, else the 8 or 16 bits that hold an element.
override SLOT_BITS: u32;

const COLUMN_BYTES = 16u;

// Bytes before each sum, for what a column holds of the previous piece. As many follow it.
const MARGIN = 16;

@group(0) @binding(3) var<storage, read> share: array<vec4<u32>>;

// Each element of a column, times x.
fn times_x(column: vec4<u32>) -> vec4<u32> {
    let ones = select(0x01010101u, 0x00010001u, SLOT_BITS == 16);
    let top = job.degree - 1;
    let carries = (column >> vec4(top)) & vec4(ones);
    let rest = column & vec4((ones << top) - ones);
    return (rest << vec4(1u)) ^ (carries * (job.modulus ^ (2u << top)));
}

// The term that the query's bit number `bit` selects, given the term before it. `fresh` says that
// a row begins at this bit, and is constant wherever it can be.
fn next_term(place: Place, bit: u32, fresh: bool, previous: vec4<u32>) -> vec4<u32> {
    if SLOT_BITS == 1 || fresh {
        return share[address(place, bit / SLOT_BITS)];
    }
    return times_x(previous);
}

// The terms of four bits, given the first.
fn four_terms(place: Place, bit: u32, a: vec4<u32>) -> Four {
    let b = next_term(place, bit + 1, false, a);
    let c = next_term(place, bit + 2, false, b);
    return Four(a, b, c, next_term(place, bit + 3, false, c));
}

fn emit(plane: vec4<u32>, place: Place, lane: u32) {
    // Where a lane is one bit of a query, it stands for that power of x.
    var sum = plane;
    for (var power = 0u; power < lane % job.planes; power++) {
        sum = times_x(sum);
    }
    let byte = u32(MARGIN + place.offset);
    let at = place.first_sum + lane / job.planes * job.sum_words + byte / 4;
    let shift = byte % 4 * 8;
    // In two shifts, because one by 32 would do nothing.
    let spill = (sum >> vec4(1u)) >> vec4(31 - shift);
    let words = (sum << vec4(shift)) | vec4(0, spill.xyz);
    atomicXor(&sums[at], words.x);
    atomicXor(&sums[at + 1], words.y);
    atomicXor(&sums[at + 2], words.z);
    atomicXor(&sums[at + 3], words.w);
    if spill.w != 0 {
        atomicXor(&sums[at + 4], spill.w);
    }
}
