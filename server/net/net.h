/* Listeners and connections. Callbacks of the event loop only gather input; the tick calls
 * net_serve, then net_flush, then net_reap. */
#ifndef NET_NET_H
#define NET_NET_H

#include "server/journal/journal.h"
#include "server/settings.h"

#include <event2/event.h>
#include <openssl/types.h>

typedef struct Connection Connection;
typedef struct Listener Listener;
typedef TAILQ_HEAD(ConnectionList, Connection) ConnectionList;

enum {
    TICK_BUCKETS = 12
};

typedef struct {
    uint64_t buckets[TICK_BUCKETS + 1]; /* not cumulative; the last has no bound */
    uint64_t count;
    int64_t total_ns;
    int64_t longest_ns;
} TickStats;

typedef struct {
    struct event_base *base;
    const Settings *settings;
    Service *service;
    Journal *journal;
    SSL_CTX *tls;
    VEC(Listener *) listeners;
    struct event *sweep_timer;
    char *scratch; /* for one read */

    ConnectionList all;
    ConnectionList active; /* those that this tick serves and flushes */
    size_t connection_count;
    size_t max_connections;
    size_t paused_count;
    uint64_t accepted;
    uint64_t rejected;
    TickStats ticks;
} Net;

/* Binds every address. It needs net_close after a failure too, and must not move. */
Error *net_open(Net *net, struct event_base *base, const Settings *settings, Service *service);

/* Begins to take connections, and logs each address. */
Error *net_start(Net *net, Journal *journal);

/* Sends what can be sent at once, and closes everything. */
void net_close(Net *net);

/* Whether a connection has work for a tick without waiting for an event. */
static inline bool net_is_busy(const Net *net)
{
    return !TAILQ_EMPTY(&net->active);
}

/* Handles the requests that have arrived. */
void net_serve(Net *net);

/* Forgets that net_serve ran in this tick, so that it can run again. */
void net_rewind(Net *net);

/* Adds each client's batch to its replies, and writes both with one call. */
void net_flush(Net *net);

/* Closes the connections that are done. After engine_end_tick. */
void net_reap(Net *net);

/* An error if these settings would leave a listener beyond loopback without tokens. */
Error *net_check_exposure(const Net *net, const Settings *settings);

/* Closes the connections that have lost their token, rights or ephemeral keys, if the service says
 * that some may have. Between ticks. */
void net_recheck_sessions(Net *net);

#endif
