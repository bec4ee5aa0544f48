// A job on evenly spaced rows, all of whose runs add to the same sums.

fn tile_row(row: u32) -> u32 {
    return job.first_row + row * job.row_step;
}

fn first_sum(run: u32) -> u32 {
    return 0;
}
