/* One line on standard error that shows how far a transfer is. Silent unless that is a terminal. */
#ifndef CLI_PROGRESS_H
#define CLI_PROGRESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const char *verb;
    const char *unit;
    bool visible;
    int64_t start_ms;
    int64_t next_ms;
    size_t count;
} Progress;

Progress progress_start(const char *verb, const char *unit);

/* Counts one more. `total` is 0 if it is not known, and then `done` is in bytes. */
void progress_step(Progress *progress, size_t done, size_t total);

/* Takes the line away and, after a success, leaves a summary. */
void progress_end(const Progress *progress, bool succeeded);

#endif
