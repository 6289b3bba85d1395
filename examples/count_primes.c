/* Counts the primes below each power of ten up to a limit, with a segmented sieve.
 *
 * An ordinary program: it knows nothing of Frontier or of checkpoints. count_primes.py builds it and
 * runs it on a grid, which can move it between machines at any moment.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SEGMENT = 100000 };

int main(int argc, char **argv) {
    uint64_t limit = argc > 1 ? strtoull(argv[1], NULL, 10) : 0;
    if (limit < SEGMENT || limit > (uint64_t)SEGMENT * SEGMENT || limit % SEGMENT) {
        fprintf(stderr, "usage: count_primes LIMIT, a multiple of %d up to its square\n", SEGMENT);
        return 2;
    }
    static char composite[SEGMENT];
    static uint32_t primes[SEGMENT];
    uint32_t known = 0;
    for (uint32_t n = 2; n < SEGMENT; n++) {
        if (composite[n]) continue;
        primes[known++] = n;
        for (uint32_t m = 2 * n; m < SEGMENT; m += n) composite[m] = 1;
    }

    uint64_t count = known, milestone = SEGMENT;
    for (uint64_t low = SEGMENT;; low += SEGMENT) {
        if (low == milestone || low == limit) {
            printf("%llu primes below %llu\n", (unsigned long long)count, (unsigned long long)low);
            milestone *= 10;
        }
        if (low == limit) return 0;
        memset(composite, 0, SEGMENT);
        for (uint32_t i = 0; i < known && (uint64_t)primes[i] * primes[i] < low + SEGMENT; i++) {
            uint32_t p = primes[i];
            for (uint32_t m = (p - low % p) % p; m < SEGMENT; m += p) composite[m] = 1;
        }
        for (uint32_t m = 0; m < SEGMENT; m++) count += !composite[m];
    }
}
