/* The queues of requests, and what becomes of each when a daemon fails it or goes away. */
#ifndef LIBREACTD_REQUEST_H
#define LIBREACTD_REQUEST_H

#include "clients/c/bytes.h"
#include "clients/c/reactd.h"

#include <sys/queue.h>

typedef enum {
    REQUEST_READ,  /* may be sent again */
    REQUEST_WRITE, /* sent again only after a daemon has said that it was not applied */
    REQUEST_WATCH, /* a watcher's first: may be sent again, and waits for a connection for ever */
    REQUEST_CHORE, /* the library's own, which means nothing on another connection */
} RequestKind;

typedef struct Request {
    STAILQ_ENTRY(Request) link;
    RequestKind kind;
    reactd_reply_fn *callback;
    void *context;
    reactd_line_fn *sink; /* of a dump; shares `context` */
    bool streaming;       /* the sink has had lines, so there is no second try */
    bool own_id;          /* the id is ours, not the caller's */
    bool notable;         /* success may change what the client has to remember */
    size_t refusals;
    int64_t queued_ms;
    size_t size;
    char line[];
} Request;

typedef STAILQ_HEAD(RequestList, Request) RequestList;

/* A request is in one list, and in the order of sending they are: refused, sent, waiting. */
typedef struct {
    RequestList refused; /* to be offered to the next daemon */
    RequestList sent;    /* in the output buffer or beyond */
    RequestList waiting;
    size_t pending;      /* reads and writes */
    int64_t answered_ms; /* the last reply to one of those */
    reactd_error refusal;
    Buf scratch;
} Requests;

void request_init_all(Requests *requests);

/* Steals `body`, and returns the request, which belongs to its list. Runs no callback. */
Request *request_queue(reactd *client, RequestKind kind, json_t *body, reactd_reply_fn *callback,
                       void *context, reactd_error *error);

/* Sends waiting requests into `out` until it holds `size` bytes. */
void request_fill(reactd *client, Buf *out, size_t size);

void request_take_reply(reactd *client, json_t *reply);

/* False if the line is not part of a dump. */
bool request_take_dump_line(reactd *client, Text line);

/* After a connection has ended: fails what must not be sent again, and lets the rest wait. */
void request_recall(reactd *client, const reactd_error *cause);

/* These three are for the time without a connection. */
void request_fail_waiting(reactd *client, const reactd_error *cause);
void request_expire(reactd *client, int64_t now);
int64_t request_next_expiry(const reactd *client);

/* Whether the request's op is `name`, in any letter case. */
bool request_is(const json_t *body, const char *name);

/* True for all but the ops that are known only to read. */
bool request_writes(const json_t *body);

#endif
