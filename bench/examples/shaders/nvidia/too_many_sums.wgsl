// This shader must spill. A workgroup of 1,024 threads leaves each 64 registers, and the sums take 80.
// They would fit in a smaller workgroup, so the spill also shows that the compiler is told its size.

struct Four { a: vec4<u32>, b: vec4<u32>, c: vec4<u32>, d: vec4<u32> }
struct Twenty { a: Four, b: Four, c: Four, d: Four, e: Four }

@group(0) @binding(0) var<uniform> steps: u32;
@group(0) @binding(1) var<storage, read_write> sums: array<Twenty>;

fn mix_in(to: Four, terms: Four) -> Four {
    return Four(to.a * terms.b, to.b * terms.c, to.c * terms.d, to.d * terms.a);
}

@compute @workgroup_size(1024)
fn main(@builtin(local_invocation_index) thread: u32) {
    var all = sums[thread];
    for (var step = 0u; step < steps; step++) {
        all.a = mix_in(all.a, all.b);
        all.b = mix_in(all.b, all.c);
        all.c = mix_in(all.c, all.d);
        all.d = mix_in(all.d, all.e);
        all.e = mix_in(all.e, all.a);
    }
    sums[thread] = all;
}
