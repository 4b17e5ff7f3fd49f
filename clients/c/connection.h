/* Keeps a client connected: tries its addresses in turn, backs off, greets, and moves bytes. */
#ifndef LIBREACTD_CONNECTION_H
#define LIBREACTD_CONNECTION_H

#include "clients/c/bytes.h"
#include "clients/c/transport.h"

typedef enum {
    PHASE_RESTING, /* until `deadline` */
    PHASE_DIALLING,
    PHASE_GREETING,
    PHASE_READY,
    PHASE_CLOSED,
} Phase;

/* One pass over the addresses. */
typedef struct {
    size_t tried;
    bool saw_stale;
    size_t stale_index; /* a daemon that is cut off from its cluster: the last resort */
    bool settling;      /* that last resort is being tried */
    reactd_error failure;
} Round;

typedef struct {
    Address *addresses;
    size_t count;
    size_t index;
    Transport transport;
    Phase phase;
    int64_t deadline; /* of the phase; when ready, the next heartbeat */
    Round round;
    int backoff_ms;
    bool gave_up;       /* a whole round has failed since the last connection */
    reactd_error cause; /* why there is no connection */

    int64_t ready_ms;
    int64_t heard_ms;   /* the last sign of life, or the start of the wait for one */
    bool stale;         /* no better daemon was found */
    bool leaving;       /* for another address, once every sent request is answered */
    reactd_error fault; /* with a code, it ends the connection at the next safe point */

    Buf in;
    size_t searched; /* how much of `in` has no newline */
    Buf out;
    size_t written; /* how much of `out` */
} Connection;

/* connection_free is needed after a failure too. */
bool connection_init(Connection *self, const char *addresses, const char *ca_file,
                     reactd_error *error);
void connection_free(Connection *self);

void connection_process(reactd *client);

/* When connection_process is next due without any input, or NEVER. */
int64_t connection_deadline(const reactd *client);

/* Ends the connection for good, and fails every request. */
void connection_close(reactd *client, const reactd_error *cause);

/* Whether there is another daemon to turn to. */
bool connection_can_move(const reactd *client);

#endif
