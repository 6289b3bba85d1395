/* The workloads of wasm_transparent.py. The argument names one; it prints a checksum. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WORKLOAD __attribute__((noinline)) static double

static uint64_t state = 88172645463325252;
static uint64_t next(void) {
    state ^= state << 13, state ^= state >> 7, state ^= state << 17;
    return state;
}

WORKLOAD one_loop(void) {
    uint64_t sum = 0;
    for (int i = 0; i < 100000000; i++) sum += next() >> 40;
    return sum;
}

WORKLOAD matrices(void) {
    enum { N = 256 };
    static double a[N][N], b[N][N], c[N][N];
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) a[i][j] = next() % 10, b[i][j] = next() % 10;
    for (int round = 0; round < 30; round++)
        for (int i = 0; i < N; i++)
            for (int k = 0; k < N; k++)
                for (int j = 0; j < N; j++) c[i][j] += a[i][k] * b[k][j];
    return c[next() % N][next() % N];
}

WORKLOAD bodies(void) {
    enum { N = 100 };
    static double x[N][3], v[N][3];
    for (int i = 0; i < N; i++)
        for (int d = 0; d < 3; d++) x[i][d] = next() % 1000;
    for (int step = 0; step < 3000; step++) {
        for (int i = 0; i < N; i++)
            for (int j = 0; j < N; j++) {
                double r[3], square = 1;
                for (int d = 0; d < 3; d++) r[d] = x[j][d] - x[i][d], square += r[d] * r[d];
                double pull = 1 / (square * sqrt(square));
                for (int d = 0; d < 3; d++) v[i][d] += pull * r[d];
            }
        for (int i = 0; i < N; i++)
            for (int d = 0; d < 3; d++) x[i][d] += v[i][d];
    }
    return x[0][0];
}

WORKLOAD sieve(void) {
    enum { N = 200000 };
    static char composite[N];
    int count = 0;
    for (int round = 0; round < 400; round++) {
        memset(composite, 0, N);
        for (int n = 2; n < N; n++) {
            if (composite[n]) continue;
            count++;
            for (int m = 2 * n; m < N; m += n) composite[m] = 1;
        }
    }
    return count;
}

static int compare(const void *a, const void *b) {
    uint32_t x = *(const uint32_t *)a, y = *(const uint32_t *)b;
    return (x > y) - (x < y);
}

WORKLOAD sorting(void) {
    enum { N = 400000 };
    static uint32_t values[N];
    for (int i = 0; i < N; i++) values[i] = next();
    qsort(values, N, sizeof *values, compare);
    return values[N / 2];
}

static int place(int all, int columns, int left, int right) {
    if (columns == all) return 1;
    int ways = 0;
    for (int open = all & ~(columns | left | right); open; open &= open - 1) {
        int bit = open & -open;
        ways += place(all, columns | bit, (left | bit) << 1, (right | bit) >> 1);
    }
    return ways;
}

WORKLOAD queens(void) { return place((1 << 14) - 1, 0, 0, 0); }

static int fib(int n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); }

WORKLOAD fibonacci(void) { return fib(39); }

int main(int argc, char **argv) {
#define RUN(name) \
    if (argc > 1 && !strcmp(argv[1], #name)) return printf("%.17g\n", name()) < 0;
    RUN(one_loop) RUN(matrices) RUN(bodies) RUN(sieve) RUN(sorting) RUN(queens) RUN(fibonacci)
    return 2;
}
