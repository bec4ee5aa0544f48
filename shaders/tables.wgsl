// The binary kernel by the method of Four Russians: a workgroup tabulates all 16 sums of four
// terms, and each nibble of a query then costs one look-up.
//
// A workgroup is 8 columns by 8 teams, and each team has its own queries. An entry is 128 bytes
// across, so a team reads every bank of workgroup memory once, whichever entry it wants.

const WIDTH = 8u;
const TEAMS = THREADS / WIDTH;

// Four tables, for 16 bits of a query. Every entry is written before it is read.
var<workgroup> tables: array<vec4<u32>, 4 * 16 * WIDTH>;
var<private> column: u32;

fn entry(table: u32, nibble: u32) -> u32 {
    return (table * 16 + nibble) * WIDTH + column;
}

fn write_four(table: u32, nibble: u32, base: vec4<u32>, terms: Four) {
    tables[entry(table, nibble)] = base;
    tables[entry(table, nibble + 1)] = base ^ terms.a;
    tables[entry(table, nibble + 2)] = base ^ terms.b;
    tables[entry(table, nibble + 3)] = base ^ terms.a ^ terms.b;
}

// Each team writes half a table.
fn tabulate(place: Place, first_bit: u32, team: u32) {
    let table = team / 2;
    let bit = first_bit + 4 * table;
    var first = next_term(place, bit, true, vec4(0u));
    for (var power = 0u; power < bit % SLOT_BITS; power++) {
        first = times_x(first);
    }
    let terms = four_terms(place, bit, first);
    let half = team % 2;
    let base = terms.d * half;
    write_four(table, 8 * half, base, terms);
    write_four(table, 8 * half + 4, base ^ terms.c, terms);
}

fn add(sum: vec4<u32>, word: u32) -> vec4<u32> {
    return sum
        ^ tables[entry(0, word & 15)]
        ^ tables[entry(1, (word >> 4) & 15)]
        ^ tables[entry(2, (word >> 8) & 15)]
        ^ tables[entry(3, (word >> 12) & 15)];
}

@compute @workgroup_size(THREADS)
fn main(invocation: Invocation) {
    let group = group_number(invocation);
    let tiles = job.lanes / (TEAMS * LANES);
    let team = invocation.thread / WIDTH;
    column = invocation.thread % WIDTH;
    let place = locate(invocation, group / tiles * WIDTH + column, (group % tiles * TEAMS + team) * LANES);

    var all = Sixteen();
    for (var step = 0u; step < job.steps; step++) {
        let words = load_words(place, step);
        for (var shift = 0u; shift < 32; shift += 16) {
            tabulate(place, (place.first_step + step) * 32 + shift, team);
            workgroupBarrier();
            all = add_all(all, words, shift);
            workgroupBarrier();
        }
    }
    emit_all(all, place);
}
