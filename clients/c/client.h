/* The state of a client, which the library's modules share. */
#ifndef LIBREACTD_CLIENT_H
#define LIBREACTD_CLIENT_H

#include "clients/c/connection.h"
#include "clients/c/request.h"
#include "clients/c/watcher.h"

#include <time.h>

#define NEVER INT64_MAX

struct reactd {
    reactd_options options; /* with defaults filled in, and without its strings */
    json_t *token;          /* a string, or NULL */
    Connection connection;
    Requests requests;
    Watchers watchers;
    json_t *ephemerals; /* see ephemeral.c */
    bool busy;          /* callbacks may be running */
};

/* False inside a callback, and once the client is closed. */
bool client_may_block(const reactd *client, reactd_error *error);

static inline int64_t client_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* A negative span has no end. */
static inline int64_t client_after(int64_t start, int span_ms)
{
    return span_ms < 0 ? NEVER : start + span_ms;
}

static inline void client_warn(const reactd *client, const reactd_error *warning)
{
    if (client->options.on_warning) {
        client->options.on_warning(client->options.context, warning);
    }
}

#endif
