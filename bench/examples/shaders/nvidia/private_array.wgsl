// This shader must use local memory. Its array is indexed by data, and registers cannot be.

@group(0) @binding(0) var<storage, read_write> words: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(local_invocation_index) thread: u32) {
    var counts = array<u32, 64>();
    for (var i = 0u; i < thread; i++) {
        counts[words[i]]++;
    }
    words[thread] = counts[thread];
}
