/* The longest Collatz chain that starts below `limit`, with checkpoints of its own.
 *
 *     python -m ziglang cc --target=wasm32-wasi -O2 -I "$(python -m frontier.wasi)" \
 *         examples/collatz.c -o collatz.wasm
 *
 *     client.submit(Wasm("collatz.wasm"), {"limit": 10**8}).result()["start"]
 */
#include <frontier.h>
#include <inttypes.h>

enum { BATCH = 10000 }; /* Starts between calls to the host, which cost microseconds. */

static int64_t steps_to_one(uint64_t n) {
    int64_t steps = 0;
    for (; n > 1; steps++) n = n % 2 ? 3 * n + 1 : n / 2;
    return steps;
}

int main(void) {
    int64_t limit = frontier_param_int("limit", 1000000);
    struct { int64_t next, start, steps; } state = {1, 1, 0};
    frontier_restore(&state, sizeof state);

    while (state.next < limit) {
        int64_t first = state.next;
        for (; state.next < limit && state.next < first + BATCH; state.next++) {
            int64_t steps = steps_to_one(state.next);
            if (steps > state.steps) {
                state.start = state.next;
                state.steps = steps;
                printf("%" PRId64 " takes %" PRId64 " steps\n", state.start, steps);
            }
        }
        frontier_count("chains", state.next - first);
        frontier_report_progress(state.next, limit);
        int stopping = frontier_stop_requested();
        if (stopping || frontier_should_checkpoint()) frontier_log_checkpoint(&state, sizeof state);
        if (stopping) frontier_stop();
    }
    frontier_result_int("start", state.start);
    frontier_result_int("steps", state.steps);
    return 0;
}
