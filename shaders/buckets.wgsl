// Where a job that gathers buckets finds its rows and sums. Each run is rows of one bucket,
// wherever they lie, and adds to that bucket's sum.

// The tile's row for each of the job's, and then the bucket of each run.
@group(0) @binding(4) var<storage, read> members: array<u32>;

fn tile_row(row: u32) -> u32 {
    return members[row];
}

fn first_sum(run: u32) -> u32 {
    return members[job.rows + run] * job.sum_words;
}
