// Workgroups of 64 threads, numbered in one line. A dispatch folds that line into two dimensions,
// since one holds only 65,535, and so may start a few workgroups too many.

const THREADS = 64u;

struct Invocation {
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(num_workgroups) groups: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
}

fn group_number(invocation: Invocation) -> u32 {
    return invocation.group.y * invocation.groups.x + invocation.group.x;
}

fn thread_number(invocation: Invocation) -> u32 {
    return group_number(invocation) * THREADS + invocation.thread;
}
