// As much of CUDA C++ as the kernels use, for a CPU compiler. threads.cpp gives it its meaning.
#pragma once

struct Index {
    unsigned x, y, z;
};
extern Index threadIdx, blockIdx, blockDim, gridDim;

void wait_at_barrier(int line);
double shuffle_down(unsigned mask, double value, unsigned distance);
unsigned atomicAdd(unsigned* counter, unsigned value);
inline void atomicMax(unsigned* greatest, unsigned value) {
    if (*greatest < value) *greatest = value;
}
void fail(const char* why);

// What a compiled module hands out for each kernel.
struct Kernel {
    void (*call)(const unsigned long* arguments);
    char *shared_start, *shared_stop;
};

void launch(const Kernel& kernel, Index grid, Index block, const unsigned long* arguments,
            bool cooperative);

#define __global__
#define __device__
#define __launch_bounds__(threads)
#define __align__(bytes) alignas(bytes)
#define __syncthreads() wait_at_barrier(__LINE__)
#define __shfl_down_sync shuffle_down
#define __threadfence() asm volatile("" ::: "memory")
#define __trap() fail("the kernel trapped")

// Shared variables lie in a section of their own, which is swapped for each block.
#define __shared__ static __attribute__((section("shared")))
extern "C" char __start_shared[], __stop_shared[];

extern "C" {
float expf(float), logf(float), log1pf(float), lgammaf(float), sqrtf(float), rintf(float);
float powf(float, float), fminf(float, float), fmaxf(float, float);
}

// Each argument arrives as the raw bytes of its type, in a slot of eight.
template <class Type>
Type argument(const unsigned long* slot) {
    Type value;
    __builtin_memcpy(&value, slot, sizeof value);
    return value;
}
