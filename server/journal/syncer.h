/* One fdatasync at a time, on a thread of its own. A zeroed Syncer is idle. */
#ifndef JOURNAL_SYNCER_H
#define JOURNAL_SYNCER_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

typedef struct {
    pthread_t thread;
    bool running;
    atomic_bool finished;
    int fd;
    int failure;
} Syncer;

/* It must be idle, and `fd` must stay open until it is again. */
void syncer_start(Syncer *syncer, int fd);

/* Makes it idle if its sync has finished or, with `wait`, once it has. Returns that sync's errno,
 * or 0. */
int syncer_collect(Syncer *syncer, bool wait);

#endif
