// Enough of CUDA to run a kernel's source on the CPU.
//
// Blocks run in turn, so a static variable is a block's shared memory. Each thread is a coroutine that runs alone
// as far as its next barrier. That is the least kind order that CUDA allows: a missing barrier gives wrong numbers.
#include <math.h>
#include <stddef.h>
#include <ucontext.h>

#include <utility>

#define __global__
#define __device__
#define __shared__ static

struct Dim3 {
    unsigned x, y;
};
static Dim3 threadIdx, blockIdx, gridDim;

inline void sincospi(double x, double* s, double* c) { *s = sin(M_PI * x), *c = cos(M_PI * x); }
inline void sincospif(float x, float* s, float* c) { *s = sin(M_PI * x), *c = cos(M_PI * x); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
inline float rsqrtf(float x) { return 1 / sqrtf(x); }

namespace shim {

enum Status { OK, BAD_LAUNCH, BAD_ARGUMENTS, DIVERGENT_BARRIER };
constexpr unsigned MOST_THREADS = 1024;

static ucontext_t scheduler, threads[MOST_THREADS];
static char stacks[MOST_THREADS][1 << 15];
static unsigned waiting;
static void** arguments;
static void (*body)();

template <auto kernel, typename... Types, size_t... places>
void call(void (*)(Types...), std::index_sequence<places...>) {
    kernel(*static_cast<Types*>(arguments[places])...);
}

inline Status run_block(unsigned count) {
    for (unsigned i = 0; i < count; ++i) {
        getcontext(&threads[i]);
        threads[i].uc_stack = {stacks[i], 0, sizeof stacks[i]};
        threads[i].uc_link = &scheduler;
        makecontext(&threads[i], body, 0);
    }
    do {
        waiting = 0;
        for (threadIdx.x = 0; threadIdx.x < count; ++threadIdx.x) swapcontext(&scheduler, &threads[threadIdx.x]);
    } while (waiting == count);
    return waiting ? DIVERGENT_BARRIER : OK;
}

// Arguments arrive as in cuLaunchKernel: a pointer to each. Their sizes are checked against the signature.
template <auto kernel, typename... Types>
Status launch(void (*)(Types...), const unsigned* shape, void** given, const unsigned* sizes, unsigned count) {
    unsigned place = 0;
    if (count != sizeof...(Types) || !((sizeof(Types) == sizes[place++]) && ...)) return BAD_ARGUMENTS;
    if (!shape[0] || !shape[1] || shape[1] > 65535 || !shape[2] || shape[2] > MOST_THREADS) return BAD_LAUNCH;
    arguments = given, gridDim = {shape[0], shape[1]};
    body = [] { call<kernel>(kernel, std::index_sequence_for<Types...>()); };
    for (blockIdx.y = 0; blockIdx.y < gridDim.y; ++blockIdx.y) {
        for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
            if (Status status = run_block(shape[2])) return status;
        }
    }
    return OK;
}

}  // namespace shim

inline void __syncthreads() {
    ++shim::waiting;
    swapcontext(&shim::threads[threadIdx.x], &shim::scheduler);
}

#define EXPORT_KERNEL(...)                                                                               \
    extern "C" int launch(const unsigned* shape, void** given, const unsigned* sizes, unsigned count) { \
        return shim::launch<__VA_ARGS__>(__VA_ARGS__, shape, given, sizes, count);                      \
    }
