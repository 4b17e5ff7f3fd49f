/* Watchers that outlive connections. Each keeps what it was last told, and on a new connection
 * turns the difference into events. */
#ifndef LIBREACTD_WATCHER_H
#define LIBREACTD_WATCHER_H

#include "clients/c/reactd.h"

#include <sys/queue.h>

typedef struct {
    TAILQ_HEAD(, reactd_watcher) all;
    void *by_id; /* a tsearch tree of those that the current connection knows */
} Watchers;

void watcher_take_batch(reactd *client, const json_t *batch);

/* At the end of a connection, and at the start of the next. */
void watcher_forget_ids(reactd *client);
void watcher_restore(reactd *client);

/* The client must be closed. */
void watcher_free_all(reactd *client);

#endif
