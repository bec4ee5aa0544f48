// The binary kernel that needs only registers: eight terms at a time are made once for all of a
// thread's queries, and each bit of a query becomes a mask.

var<private> low: Four;
var<private> high: Four;

fn masked(term: vec4<u32>, word: u32, bit: u32) -> vec4<u32> {
    return term & vec4(u32(i32(word << (31 - bit)) >> 31));
}

fn add_nibble(sum: vec4<u32>, terms: Four, word: u32, bit: u32) -> vec4<u32> {
    return sum
        ^ masked(terms.a, word, bit)
        ^ masked(terms.b, word, bit + 1)
        ^ masked(terms.c, word, bit + 2)
        ^ masked(terms.d, word, bit + 3);
}

fn add(sum: vec4<u32>, word: u32) -> vec4<u32> {
    return add_nibble(add_nibble(sum, low, word, 0), high, word, 4);
}

@compute @workgroup_size(THREADS)
fn main(invocation: Invocation) {
    // Workgroups that read the same rows are neighbours, and so find them in the cache.
    let group = group_number(invocation);
    let tiles = job.lanes / LANES;
    let place = locate(invocation, group / tiles * THREADS + invocation.thread, group % tiles * LANES);

    var all = Sixteen();
    for (var step = 0u; step < job.steps; step++) {
        let words = load_words(place, step);
        for (var shift = 0u; shift < 32; shift += 8) {
            let bit = (place.first_step + step) * 32 + shift;
            let fresh = SLOT_BITS == 8 || shift % 16 == 0;
            low = four_terms(place, bit, next_term(place, bit, fresh, high.d));
            high = four_terms(place, bit + 4, next_term(place, bit + 4, false, low.d));
            all = add_all(all, words, shift);
        }
    }
    emit_all(all, place);
}
