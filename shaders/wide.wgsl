// The binary kernel for large batches: a workgroup tabulates all 256 sums of eight rows, and each
// byte of a lane then costs one look-up. A query over GF(2^8) is eight lanes, one for each bit.
//
// A workgroup is 8 columns by 32 teams, so 512 lanes share the cost of making a table.

const WIDTH = 8u;
const TEAMS = 32u;

// Every entry is written before it is read.
var<workgroup> table: array<array<vec4<u32>, WIDTH>, 256>;
var<private> column: u32;

fn term(place: Place, row: u32) -> vec4<u32> {
    return share[address(place, row)];
}

fn term_if(wanted: bool, place: Place, row: u32) -> vec4<u32> {
    return select(vec4(0u), term(place, row), wanted);
}

// Each team writes the eight entries that begin with its number. `has` is that number's low four bits,
// taken apart once, since the compiler would do it for every table.
fn tabulate(place: Place, row: u32, team: u32, has: vec4<bool>) {
    let base = term_if(has.x, place, row + 3) ^ term_if(has.y, place, row + 4)
        ^ term_if(has.z, place, row + 5) ^ term_if(has.w, place, row + 6)
        ^ term_if(team >= 16, place, row + 7);
    let a = term(place, row);
    let b = term(place, row + 1);
    let with_c = base ^ term(place, row + 2);
    table[8 * team][column] = base;
    table[8 * team + 1][column] = base ^ a;
    table[8 * team + 2][column] = base ^ b;
    table[8 * team + 3][column] = base ^ a ^ b;
    table[8 * team + 4][column] = with_c;
    table[8 * team + 5][column] = with_c ^ a;
    table[8 * team + 6][column] = with_c ^ b;
    table[8 * team + 7][column] = with_c ^ a ^ b;
}

fn add(sum: vec4<u32>, word: u32) -> vec4<u32> {
    return sum ^ table[word & 255][column];
}

@compute @workgroup_size(WIDTH * TEAMS)
fn main(invocation: Invocation) {
    let group = group_number(invocation);
    let tiles = job.lanes / (TEAMS * LANES);
    let team = invocation.thread / WIDTH % TEAMS;
    column = invocation.thread % WIDTH;
    var place = locate(group / tiles * WIDTH + column, (group % tiles * TEAMS + team) * LANES);
    // A workgroup's columns may lie in several runs. Runs are whole slabs, so each one's rows lie as the first
    // run's do, a fixed distance on, and rows can be counted in scalar registers. Past the last row that may
    // leave the buffer, which WGSL allows, and such a row's coefficients are zero.
    place.origin += place.first_step * SLAB_ROWS * job.row_step * (job.pitch / COLUMN_BYTES);
    let has = (vec4(team) & vec4(1u, 2u, 4u, 8u)) != vec4(0u);

    var all = Sixteen();
    for (var step = 0u; step < job.steps; step++) {
        let words = load_words(place, step);
        for (var shift = 0u; shift < 32; shift += 8) {
            tabulate(place, step * 32 + shift, team, has);
            workgroupBarrier();
            all = add_all(all, words, shift);
            workgroupBarrier();
        }
    }
    emit_all(all, place);
}
