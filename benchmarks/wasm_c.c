/* The workloads of wasm_c.py. Each prints a checksum, then its CPU and wall-clock seconds. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#ifdef __wasi__
#include <wasi/api.h>
#endif

static uint64_t seed = 88172645463325252u;
static uint64_t next(void) {
    seed ^= seed << 13, seed ^= seed >> 7, seed ^= seed << 17;
    return seed;
}

static uint64_t sieve(int size) {
    char *composite = calloc(size, 1);
    uint64_t primes = 0;
    for (int64_t i = 2; i < size; i++) {
        if (composite[i]) continue;
        primes++;
        for (int64_t j = i * i; j < size; j += i) composite[j] = 1;
    }
    return primes;
}

static uint64_t mandelbrot(int size) {
    uint64_t total = 0;
    for (int row = 0; row < size; row++)
        for (int column = 0; column < size; column++) {
            double x = 0, y = 0, a = 3.0 * column / size - 2, b = 2.0 * row / size - 1;
            for (int i = 0; i < 200 && x * x + y * y < 4; i++, total++) {
                double moved = x * x - y * y + a;
                y = 2 * x * y + b, x = moved;
            }
        }
    return total;
}

static uint64_t matrix(int size) {
    size_t cells = (size_t)size * size;
    double *a = malloc(8 * cells), *b = malloc(8 * cells), *c = calloc(cells, 8), sum = 0;
    for (size_t i = 0; i < cells; i++) a[i] = next() % 10, b[i] = next() % 10;
    for (int i = 0; i < size; i++)
        for (int k = 0; k < size; k++)
            for (int j = 0; j < size; j++) c[i * size + j] += a[i * size + k] * b[k * size + j];
    for (size_t i = 0; i < cells; i++) sum += c[i];
    return sum;
}

static void sift(uint32_t *heap, int parent, int size) {
    uint32_t value = heap[parent];
    for (int child; (child = 2 * parent + 1) < size; parent = child) {
        if (child + 1 < size && heap[child + 1] > heap[child]) child++;
        if (heap[child] <= value) break;
        heap[parent] = heap[child];
    }
    heap[parent] = value;
}

static uint64_t heapsort_(int size) {
    uint32_t *heap = malloc(4 * (size_t)size);
    uint64_t sum = 0;
    for (int i = 0; i < size; i++) heap[i] = next();
    for (int i = size / 2; i >= 0; i--) sift(heap, i, size);
    while (size--) sum = 31 * sum + heap[0], heap[0] = heap[size], sift(heap, 0, size);
    return sum;
}

static uint64_t place(uint32_t all, uint32_t columns, uint32_t left, uint32_t right) {
    uint64_t found = columns == all;
    for (uint32_t open = all & ~(columns | left | right); open; open &= open - 1) {
        uint32_t bit = open & -open;
        found += place(all, columns | bit, (left | bit) << 1, (right | bit) >> 1);
    }
    return found;
}

static uint64_t queens(int size) { return place((1u << size) - 1, 0, 0, 0); }

static char block[1 << 16];

static uint64_t read_all(int size) {
    uint64_t total = 0;
    for (size_t got; (got = fread(block, 1, size, stdin));) total += got;
    return total;
}

static uint64_t write_all(int size) {
    uint64_t total = 0;
    while (total < 16 << 20) total += fwrite(block, 1, size, stdout);
    fflush(stdout);
    return total;
}

static double cpu_seconds(void) {
#ifdef __wasi__ /* Its C library leaves this clock out. */
    __wasi_timestamp_t now;
    if (__wasi_clock_time_get(__WASI_CLOCKID_PROCESS_CPUTIME_ID, 0, &now)) abort();
    return now / 1e9;
#else
    return (double)clock() / CLOCKS_PER_SEC;
#endif
}

static double wall_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    static const struct { const char *name; uint64_t (*run)(int); } workloads[] = {
        {"sieve", sieve},   {"mandelbrot", mandelbrot}, {"matrix", matrix},  {"heapsort", heapsort_},
        {"queens", queens}, {"read", read_all},         {"write", write_all},
    };
    for (size_t i = 0; argc == 3 && i < sizeof workloads / sizeof *workloads; i++) {
        if (strcmp(argv[1], workloads[i].name)) continue;
        double cpu = cpu_seconds(), wall = wall_seconds();
        unsigned long long checksum = workloads[i].run(atoi(argv[2]));
        fprintf(stderr, "%llu %f %f\n", checksum, cpu_seconds() - cpu, wall_seconds() - wall);
        return 0;
    }
    return 2;
}
