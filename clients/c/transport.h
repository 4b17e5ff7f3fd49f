/* A byte stream to one address at a time. Nothing here blocks or raises a signal. */
#ifndef LIBREACTD_TRANSPORT_H
#define LIBREACTD_TRANSPORT_H

#include "clients/c/address.h"
#include "clients/c/tls.h"

typedef enum {
    STAGE_IDLE,
    STAGE_RESOLVING,
    STAGE_CONNECTING,
    STAGE_SECURING,
    STAGE_OPEN,
} Stage;

typedef struct {
    int epoll; /* readable whenever the stream can progress; outlives every socket */
    Tls *tls;  /* owned; needed only for tls: addresses */
    Stage stage;
    const Address *address;
    Lookup *lookup;
    const struct addrinfo *untried;
    int socket;
    int awaited; /* the one descriptor in `epoll`, or -1 */
    uint32_t awaited_events;
} Transport;

/* transport_free is needed after a failure too. */
bool transport_init(Transport *transport, reactd_error *error);
void transport_free(Transport *transport);

/* These two move towards STAGE_OPEN. After any failure, call transport_close. */
bool transport_start(Transport *transport, const Address *address, reactd_error *error);
bool transport_advance(Transport *transport, reactd_error *error);

/* Abandons a connect that hangs for the host's next IP address. False if there is none. */
bool transport_skip(Transport *transport);

void transport_close(Transport *transport);

/* Each returns a count of bytes, 0 if it must wait, or -1 at the end or on failure. */
ssize_t transport_read(Transport *transport, char *data, size_t size, reactd_error *error);
ssize_t transport_write(Transport *transport, const char *data, size_t size, reactd_error *error);

/* Makes an open stream wake `epoll` for input and, with `writing`, for room to write. */
bool transport_await(Transport *transport, bool writing, reactd_error *error);

#endif
