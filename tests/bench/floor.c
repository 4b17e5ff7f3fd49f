/* The floor: what the kernel charges any server for the same traffic.
 *
 * Usage: bench-floor PORT [JOURNAL]
 *
 * It answers each line with a fixed reply, and parses and keeps nothing. A connection that sends a
 * `watch` gets a copy of every `set` line. With a journal, those lines are appended and synced once
 * for each pass of the loop, before the replies. Sockets block, which a generator that always
 * reads allows. */
#include "proto/buf.h"

#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    READ_SIZE = 64 * 1024,
    EVENTS_AT_ONCE = 256
};

typedef struct {
    Buf in; /* the start of a line */
    Buf out;
    bool subscribed;
} Connection;

typedef struct {
    int epoll;
    int listener;
    int journal;                 /* -1 if there is none */
    VEC(Connection) connections; /* by descriptor */
    VEC(int) subscribers;
    Buf writes; /* of this pass */
} Floor;

static void poll_for_input(Floor *self, int fd)
{
    struct epoll_event event = {EPOLLIN, {.fd = fd}};
    if (epoll_ctl(self->epoll, EPOLL_CTL_ADD, fd, &event) != 0) {
        err(1, "epoll_ctl");
    }
}

/* Accepted sockets inherit TCP_NODELAY. */
static int listen_on_loopback(uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    const int on = 1;
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) != 0 ||
        bind(fd, (struct sockaddr *)&address, sizeof(address)) != 0 || listen(fd, SOMAXCONN) != 0) {
        err(1, "cannot listen on 127.0.0.1:%d", port);
    }
    return fd;
}

static void accept_one(Floor *self)
{
    int fd = accept(self->listener, NULL, NULL);
    if (fd < 0) {
        err(1, "accept");
    }
    while (self->connections.len <= (size_t)fd) {
        VEC_PUSH(self->connections, (Connection){0});
    }
    poll_for_input(self, fd);
}

static void hang_up(Floor *self, int fd)
{
    Connection *connection = &self->connections.at[fd];
    for (size_t i = 0; connection->subscribed && i < self->subscribers.len; i++) {
        if (self->subscribers.at[i] == fd) {
            self->subscribers.at[i] = self->subscribers.at[--self->subscribers.len];
            break;
        }
    }
    buf_free(&connection->in);
    buf_free(&connection->out);
    connection->subscribed = false;
    close(fd);
}

static void answer(Floor *self, int fd, Text line)
{
    Connection *connection = &self->connections.at[fd];
    buf_add(&connection->out, TEXT("{\"ok\":true,\"rev\":1000000}\n"));
    if (text_starts(line, TEXT("{\"op\":\"set\""))) {
        if (self->journal >= 0 || self->subscribers.len > 0) {
            buf_add(&self->writes, line);
        }
    } else if (text_starts(line, TEXT("{\"op\":\"watch\"")) && !connection->subscribed) {
        connection->subscribed = true;
        VEC_PUSH(self->subscribers, fd);
    }
}

static void receive(Floor *self, int fd)
{
    static char bytes[READ_SIZE];
    ssize_t count = read(fd, bytes, sizeof(bytes));
    if (count <= 0) {
        hang_up(self, fd);
        return;
    }
    Buf *in = &self->connections.at[fd].in;
    buf_add(in, (Text){bytes, (size_t)count});
    Text rest = buf_text(in);
    const char *newline = NULL;
    while ((newline = memchr(rest.data, '\n', rest.len)) != NULL) {
        Text line = {rest.data, (size_t)(newline - rest.data) + 1};
        answer(self, fd, line);
        rest = text_from(rest, line.len);
    }
    buf_drop(in, in->len - rest.len);
}

static bool write_all(int fd, const Buf *buf)
{
    return write(fd, buf->data, buf->len) == (ssize_t)buf->len;
}

/* A failed send means that the peer has gone, which the next read finds too. */
static void run_pass(Floor *self)
{
    struct epoll_event events[EVENTS_AT_ONCE];
    int count = epoll_wait(self->epoll, events, EVENTS_AT_ONCE, -1);
    if (count < 0 && errno != EINTR) {
        err(1, "epoll_wait");
    }
    for (int i = 0; i < count; i++) {
        if (events[i].data.fd == self->listener) {
            accept_one(self);
        } else {
            receive(self, events[i].data.fd);
        }
    }
    if (self->writes.len > 0) {
        if (self->journal >= 0 &&
            (!write_all(self->journal, &self->writes) || fdatasync(self->journal) != 0)) {
            err(1, "cannot append to the journal");
        }
        for (size_t i = 0; i < self->subscribers.len; i++) {
            write_all(self->subscribers.at[i], &self->writes);
        }
        self->writes.len = 0;
    }
    for (int i = 0; i < count; i++) {
        int fd = events[i].data.fd;
        if (fd != self->listener && self->connections.at[fd].out.len > 0) {
            write_all(fd, &self->connections.at[fd].out);
            self->connections.at[fd].out.len = 0;
        }
    }
}

int main(int argc, char **argv)
{
    long port = argc == 2 || argc == 3 ? strtol(argv[1], NULL, 10) : 0;
    if (port < 1 || port > UINT16_MAX) {
        errx(2, "usage: PORT [JOURNAL]");
    }
    signal(SIGPIPE, SIG_IGN);
    Floor self = {.epoll = epoll_create1(0), .journal = -1};
    if (argc == 3 && (self.journal = open(argv[2], O_WRONLY | O_CREAT | O_APPEND, 0600)) < 0) {
        err(1, "%s", argv[2]);
    }
    self.listener = listen_on_loopback((uint16_t)port);
    poll_for_input(&self, self.listener);
    VEC_PUSH(self.connections, (Connection){0});
    for (;;) {
        run_pass(&self);
    }
}
