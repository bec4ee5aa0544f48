// What the kernels have in common: a thread holds the sums of one column for up to 16 lanes.
//
// A kernel defines `COLUMN_BYTES`, `add`, which takes one lane a step further, and `emit`, which
// adds a finished sum to those of the other runs and stripes. `tile_row` and `first_sum` come from
// rows.wgsl or buckets.wgsl.

// The lanes of one thread: 4, 8 or 16.
override LANES: u32;

// The layout of the share, as in src/engine/gpu/band.rs.
const SLAB_ROWS = 32u;
const PANEL_BYTES = 128u;

@group(0) @binding(1) var<storage, read> coefficients: array<vec4<u32>>;
@group(0) @binding(2) var<storage, read_write> sums: array<atomic<u32>>;

// Named members stay in registers, where an array indexed in a loop would not.
struct Four { a: vec4<u32>, b: vec4<u32>, c: vec4<u32>, d: vec4<u32> }
struct Sixteen { a: Four, b: Four, c: Four, d: Four }

// A thread's part of the job. A piece may begin anywhere in a row, yet columns are aligned: one
// that two pieces share is summed once for each, and `emit` drops the neighbour's bytes.
struct Place {
    live: bool,
    // The column's address in the first row, and the distance to the next row's in a panel.
    origin: u32,
    stride: u32,
    // The rows from the job's first word of a fold to this thread's.
    row_shift: u32,
    // From the start of the piece to the start of the column, in bytes.
    offset: i32,
    lane: u32,
    first_step: u32,
    first_coefficient: u32,
    first_sum: u32,
}

fn locate(invocation: Invocation, position: u32, lane: u32) -> Place {
    // The words of a fold share their coefficients, and each has a layer of the grid.
    let word = invocation.group.z;
    // A line is one stripe of one run.
    let line = position / job.columns;
    let number = position % job.columns;
    let stripe = line % job.stripes;
    let run = line / job.stripes;
    let piece = job.start + stripe * job.span;
    let wanted = (piece / COLUMN_BYTES + number) * COLUMN_BYTES;
    let live = run < job.runs && wanted < min(piece + job.span, job.pitch);
    let byte = select(0, wanted, live);
    let panel = byte - byte % PANEL_BYTES;
    let first_step = min(run, job.runs - 1) * job.steps;
    return Place(
        live,
        (panel * SLAB_ROWS + byte - panel) / COLUMN_BYTES,
        min(PANEL_BYTES, job.pitch - panel) / COLUMN_BYTES,
        word * job.word_rows,
        i32(byte) - i32(piece),
        lane,
        first_step,
        (stripe * job.runs * job.steps + first_step) * job.lanes + lane,
        first_sum(min(run, job.runs - 1)) + (job.first_word + word) * job.queries * job.sum_words,
    );
}

// Where a row's column is in the share. Rows past the last have zero coefficients, so any will do.
fn address(place: Place, row: u32) -> u32 {
    let at = tile_row(min(row, job.rows - 1)) + place.row_shift;
    let within = at % SLAB_ROWS;
    return (at - within) * (job.pitch / COLUMN_BYTES) + within * place.stride + place.origin;
}

// A word of coefficients for each lane.
fn load_words(place: Place, step: u32) -> Four {
    let at = (place.first_coefficient + step * job.lanes) / 4;
    var words = Four();
    words.a = coefficients[at];
    if LANES > 4 {
        words.b = coefficients[at + 1];
    }
    if LANES > 8 {
        words.c = coefficients[at + 2];
        words.d = coefficients[at + 3];
    }
    return words;
}

fn add_four(to: Four, words: vec4<u32>) -> Four {
    return Four(add(to.a, words.x), add(to.b, words.y), add(to.c, words.z), add(to.d, words.w));
}

// Gives `add` each lane's word from bit `shift` up.
fn add_all(to: Sixteen, words: Four, shift: u32) -> Sixteen {
    var all = to;
    all.a = add_four(to.a, words.a >> vec4(shift));
    if LANES > 4 {
        all.b = add_four(to.b, words.b >> vec4(shift));
    }
    if LANES > 8 {
        all.c = add_four(to.c, words.c >> vec4(shift));
        all.d = add_four(to.d, words.d >> vec4(shift));
    }
    return all;
}

fn emit_all(totals: Sixteen, place: Place) {
    let end = select(0, min(place.lane + LANES, job.queries * job.planes), place.live);
    // The sums move past a fixed name, so that they are never indexed.
    var all = totals;
    for (var first = place.lane; first < end; first += 4) {
        var four = all.a;
        for (var lane = first; lane < min(first + 4, end); lane++) {
            emit(four.a, place, lane);
            four = Four(four.b, four.c, four.d, four.d);
        }
        all = Sixteen(all.b, all.c, all.d, all.d);
    }
}
