// The binary kernel for large batches: a workgroup tabulates all 256 sums of eight rows, and each
// byte of a lane then costs one look-up. A query over GF(2^8) is eight lanes, one for each bit.
//
// A workgroup is 8 columns by 32 or 64 teams, so 512 or 1,024 lanes share the cost of making a table.

const WIDTH = 8u;
override TEAMS: u32;

// Every entry is written before it is read.
var<workgroup> table: array<array<vec4<u32>, WIDTH>, 256>;
var<private> column: u32;

fn term(place: Place, row: u32) -> vec4<u32> {
    return share[address(place, row)];
}

fn term_if(wanted: bool, place: Place, row: u32) -> vec4<u32> {
    return select(vec4(0u), term(place, row), wanted);
}

fn write_four(first: u32, base: vec4<u32>, a: vec4<u32>, b: vec4<u32>) {
    table[first][column] = base;
    table[first + 1][column] = base ^ a;
    table[first + 2][column] = base ^ b;
    table[first + 3][column] = base ^ a ^ b;
}

// Each team writes eight entries from number `first` on, or four if there are 64 teams. `has` is bits
// 3 to 6 of that number, taken apart once, since the compiler would do it for every table.
fn tabulate(place: Place, row: u32, first: u32, has: vec4<bool>) {
    let base = term_if(has.x, place, row + 3) ^ term_if(has.y, place, row + 4)
        ^ term_if(has.z, place, row + 5) ^ term_if(has.w, place, row + 6)
        ^ term_if(first >= 128, place, row + 7);
    let a = term(place, row);
    let b = term(place, row + 1);
    if TEAMS == 32 {
        write_four(first, base, a, b);
        write_four(first + 4, base ^ term(place, row + 2), a, b);
    } else {
        write_four(first, base ^ term_if((first & 4) != 0, place, row + 2), a, b);
    }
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
    var place = locate(invocation, group / tiles * WIDTH + column, (group % tiles * TEAMS + team) * LANES);
    // A workgroup's columns may lie in several runs. Runs are whole slabs, so each one's rows lie as the first
    // run's do, a fixed distance on, and rows can be counted in scalar registers. Past the last row that may
    // leave the buffer, which WGSL allows, and such a row's coefficients are zero.
    place.origin += place.first_step * SLAB_ROWS * job.row_step * (job.pitch / COLUMN_BYTES);
    let first_entry = team * (256 / TEAMS);
    let has = (vec4(first_entry) & vec4(8u, 16u, 32u, 64u)) != vec4(0u);

    var all = Sixteen();
    for (var step = 0u; step < job.steps; step++) {
        let words = load_words(place, step);
        // Counted in bytes, since with a count of bits NVIDIA's compiler spills a register for 64 teams.
        for (var byte = 0u; byte < 4; byte++) {
            let shift = 8 * byte;
            tabulate(place, step * 32 + shift, first_entry, has);
            workgroupBarrier();
            all = add_all(all, words, shift);
            workgroupBarrier();
        }
    }
    emit_all(all, place);
}
