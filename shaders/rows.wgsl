// Where an ordinary job finds its rows and sums: the rows are evenly spaced, and all runs
// add to the same sums.

fn tile_row(row: u32) -> u32 {
    return job.first_row + row * job.row_step;
}

fn first_sum(run: u32) -> u32 {
    return 0;
}
