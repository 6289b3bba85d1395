/* frontier.h: the TaskContext for a WebAssembly program. There is nothing to link.
 *
 *     cc --target=wasm32-wasi -I "$(python -m frontier.wasi)" program.c
 *
 * Names and strings are UTF-8 and end with NUL. A call that breaks a rule stated here, or passes
 * a bad pointer, fails the task with a message that names the function.
 */
#ifndef FRONTIER_H
#define FRONTIER_H

#ifndef __wasm32__
#error "frontier.h is for WebAssembly: compile with --target=wasm32-wasi"
#endif

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FRONTIER_IMPORT(name) __attribute__((import_module("frontier_v1"), import_name(#name)))

/* Parameters. One that is absent or None gives the fallback; one of another type is an error. */

/* An integer or a boolean. */
FRONTIER_IMPORT(param_int) int64_t frontier_param_int(const char *name, int64_t fallback);
/* A real, or an integer that a double holds exactly. */
FRONTIER_IMPORT(param_real) double frontier_param_real(const char *name, double fallback);
/* Bytes or a string. Copies at most `capacity` bytes and adds no NUL. Gives the whole length, or
 * -1 if the parameter is absent. */
FRONTIER_IMPORT(param_bytes)
int64_t frontier_param_bytes(const char *name, void *buffer, size_t capacity);

/* Progress and counters */

/* The last progress reported; after a restart, the checkpoint's. */
FRONTIER_IMPORT(progress) double frontier_progress(void);
/* `value` is finite and never falls. A `total` of 0 leaves the total as it was. */
FRONTIER_IMPORT(report_progress) void frontier_report_progress(double value, double total);
FRONTIER_IMPORT(count) void frontier_count(const char *name, double amount);

/* Results. Each call sets one, beside exit_code, stdout and stderr, whose names are taken. */

FRONTIER_IMPORT(result_int) void frontier_result_int(const char *name, int64_t value);
FRONTIER_IMPORT(result_real) void frontier_result_real(const char *name, double value);
FRONTIER_IMPORT(result_string) void frontier_result_string(const char *name, const char *value);
FRONTIER_IMPORT(result_bytes)
void frontier_result_bytes(const char *name, const void *data, size_t size);
/* Shows watchers the results set so far. Exiting posts them too. */
FRONTIER_IMPORT(post_results) void frontier_post_results(void);

/* Checkpoints. A restart enters main() anew, with the same parameters and with stdin at byte 0.
 * Output, results, progress and counters are as they were at the checkpoint. */

FRONTIER_IMPORT(should_checkpoint) int frontier_should_checkpoint(void);
FRONTIER_IMPORT(log_checkpoint) void frontier_log_checkpoint_unflushed(const void *, size_t);
static inline void frontier_log_checkpoint(const void *state, size_t size) {
    fflush(NULL); /* What is still in stdio's buffers would be lost by a restart. */
    frontier_log_checkpoint_unflushed(state, size);
}
/* Copies at most `capacity` bytes of the state that this run began from. Gives its whole length,
 * or -1 on a first start. It comes from another machine: check it as you would a file. */
FRONTIER_IMPORT(restore) int64_t frontier_restore(void *state, size_t capacity);

/* Stopping. When asked to, log a checkpoint and call frontier_stop(). */

FRONTIER_IMPORT(stop_requested) int frontier_stop_requested(void);
/* Ends this run. The task goes on from its last checkpoint, here or elsewhere. */
FRONTIER_IMPORT(stop) __attribute__((noreturn)) void frontier_stop(void);

#undef FRONTIER_IMPORT

#ifdef __cplusplus
}
#endif
#endif
