/* One socket and its buffers. Private to net/. */
#ifndef NET_CONNECTION_H
#define NET_CONNECTION_H

#include "server/commands/session.h"
#include "server/net/net.h"

#include <event2/event_struct.h>

/* The most that one connection is read in one tick, so that none starves the others. */
enum {
    READ_BUDGET = 128 << 10
};

enum {
    OUTPUT_BEFORE_AUTH = 64 << 10
};

typedef struct WebSocket WebSocket;

/* How far the input has been served. */
typedef struct {
    size_t consumed;
    size_t searched; /* from `consumed` to here there is no newline */
    bool skipping;   /* the rest of a line that was too long */
} Progress;

struct Connection {
    Session session; /* open if `has_session` */
    Net *net;
    int fd;
    SSL *tls;
    bool speaks_http; /* until an upgrade */
    WebSocket *websocket;

    Buf in; /* lines, or an HTTP request */
    Progress progress;
    Buf out; /* bytes for the socket */
    size_t sent;

    /* How this tick found it. */
    bool served;
    Progress progress_before;
    size_t out_before;
    SessionState state_before;

    bool has_session;
    bool is_tcp;
    bool active;
    bool more;    /* it has requests that this tick left for the next */
    bool blocked; /* its next request waits for the relay */
    bool at_eof;
    bool cut_off;   /* a last line without its newline does not count */
    bool broken;    /* nothing can be sent any more */
    bool closing;   /* close once the output has gone */
    bool lingering; /* all is sent; input is dropped until the peer closes too */
    bool reading;
    bool writing;
    bool read_wants_write; /* TLS */
    bool write_wants_read;

    TAILQ_ENTRY(Connection) active_link;
    TAILQ_ENTRY(Connection) all_link;
    struct event *deadline;
    struct event readable;
    struct event writable;
};

/* Takes over an accepted socket. */
void connection_open(Net *net, int fd, bool is_tcp, bool tls, bool http);
void connection_free(Connection *connection);

/* Starts the line protocol, whose output goes to `lines`. */
void connection_begin_session(Connection *connection, Buf *lines);

/* Only between ticks. */
void connection_end_session(Connection *connection);

/* Has the next tick, or this one if it has yet to flush, attend to it. */
void connection_activate(Connection *connection);

/* Closes it after that long, unless it has authenticated. Negative for never. */
void connection_set_deadline(Connection *connection, int64_t ms);

/* Tells the client why, consuming the error, and has the connection closed. Between ticks. */
void connection_dismiss(Connection *connection, Error *error);

static inline size_t connection_backlog(const Connection *connection)
{
    return connection->out.len - connection->sent;
}

/* The backlog past which its requests wait. Short requests can have long replies, so a client
 * without a token gets little. */
static inline size_t connection_max_output(const Connection *connection)
{
    size_t limit = connection->net->settings->max_output;
    bool unknown = connection->has_session && session_needs_auth(&connection->session);
    return unknown && limit > OUTPUT_BEFORE_AUTH ? OUTPUT_BEFORE_AUTH : limit;
}

/* Writes what the socket will take. */
void connection_send(Connection *connection);

/* Asks the loop for the events that it now needs. */
void connection_update_events(Connection *connection);

/* Has the kernel probe an idle peer, so that it gives up within `seconds`. */
void connection_keep_alive(int fd, size_t seconds);

/* The kernel does not probe while data is unacknowledged, so this covers that case. */
bool connection_has_vanished(const Connection *connection, size_t seconds);

#endif
