// As much of Metal's library as naga's output for the shaders uses, written in CUDA.
// If a shader calls a built-in function that is missing here, NVRTC names it.

// CUDA works out a reference's address space by itself.
#define constant const
#define device
#define thread
#define threadgroup

// Reinterprets the bits of a value. Metal has this function outside its namespace.
template <class To, class From> To as_type(From from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}

namespace metal {

using uint = unsigned;

#define ARITHMETIC(op) \
    friend vec operator op(vec a, vec b) { return vec(a.x op b.x, a.y op b.y, a.z op b.z, a.w op b.w); } \
    friend void operator op##=(vec& a, vec b) { a = a op b; }

#define COMPARISON(op) \
    friend vec<bool, N> operator op(vec a, vec b) { return {a.x op b.x, a.y op b.y, a.z op b.z, a.w op b.w}; }

// A vector of N components. It always has four members, and the compiler drops those that are never read.
template <class T, int N> struct alignas(4 * sizeof(T)) vec {
    T x, y, z, w;

    vec() = default;
    constexpr vec(T each) : vec(each, each, each, each) {}
    constexpr vec(T x, T y, T z = 0, T w = 0) : x(x), y(y), z(z), w(w) {}
    constexpr vec(T first, vec<T, 3> rest) : vec(first, rest.x, rest.y, rest.z) {}
    template <class U> constexpr explicit vec(vec<U, N> other) : vec(other.x, other.y, other.z, other.w) {}

    // An index selects among registers. An array here would put the vector in memory.
    T operator[](uint i) const { return i == 0 ? x : i == 1 ? y : i == 2 ? z : w; }

    T named(char name) const { return name == 'x' ? x : name == 'y' ? y : name == 'z' ? z : w; }

    // `v.swizzle("xxz")` is Metal's `v.xxz`. The length of `names` counts a final zero.
    template <int LENGTH> vec<T, LENGTH - 1> swizzle(const char (&names)[LENGTH]) const {
        return {named(names[0]), named(names[1]), named(names[2]), named(names[LENGTH - 2])};
    }

    ARITHMETIC(+) ARITHMETIC(-) ARITHMETIC(*) ARITHMETIC(/) ARITHMETIC(%)
    ARITHMETIC(&) ARITHMETIC(|) ARITHMETIC(^) ARITHMETIC(<<) ARITHMETIC(>>)
    COMPARISON(==) COMPARISON(!=) COMPARISON(<) COMPARISON(<=) COMPARISON(>) COMPARISON(>=)
};

#define VECTORS(T) using T##2 = vec<T, 2>; using T##3 = vec<T, 3>; using T##4 = vec<T, 4>;
VECTORS(bool) VECTORS(int) VECTORS(uint) VECTORS(float)
using packed_uint3 = uint3;

template <int N> bool all(vec<bool, N> v) { return v.x && v.y && (N < 3 || v.z) && (N < 4 || v.w); }

template <class T> T select(T no, T yes, bool which) { return which ? yes : no; }
template <class T, int N> vec<T, N> select(vec<T, N> no, vec<T, N> yes, vec<bool, N> which) {
    return {which.x ? yes.x : no.x, which.y ? yes.y : no.y, which.z ? yes.z : no.z, which.w ? yes.w : no.w};
}

template <class T> T min(T a, T b) { return select(a, b, b < a); }
template <class T> T max(T a, T b) { return select(a, b, b > a); }
template <class T, class Bound> T clamp(T value, Bound low, Bound high) { return min(max(value, T(low)), T(high)); }

using atomic_uint = uint;
enum memory_order { memory_order_relaxed };
uint atomic_fetch_add_explicit(uint* to, uint term, memory_order) { return atomicAdd(to, term); }
uint atomic_fetch_xor_explicit(uint* to, uint term, memory_order) { return atomicXor(to, term); }

enum class mem_flags { mem_threadgroup };
void threadgroup_barrier(mem_flags) { __syncthreads(); }

// A kernel's built-in arguments, each named for its attribute.
uint3 threadgroup_position_in_grid() { return {blockIdx.x, blockIdx.y, blockIdx.z}; }
uint3 threadgroups_per_grid() { return {gridDim.x, gridDim.y, gridDim.z}; }
uint thread_index_in_threadgroup() { return threadIdx.x; }

} // namespace metal

// The shader is put in this namespace, where its names hide CUDA's own.
namespace shader {

using metal::uint;
using metal::uint2;

uint packed_dot(uint a, uint b) { return __dp4a(a, b, 0u); }

} // namespace shader
