#include "server/net/connection.h"

#include "server/base/system.h"
#include "server/net/tls.h"
#include "server/net/websocket.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

/* An emptied buffer keeps this much, so idle connections stay small. */
enum {
    IDLE_BUFFER = 16 << 10
};

void connection_activate(Connection *connection)
{
    if (!connection->active) {
        connection->active = true;
        TAILQ_INSERT_TAIL(&connection->net->active, connection, active_link);
    }
}

static size_t receive_plain(Connection *connection, char *room, size_t size)
{
    /* A large read may have been all that the window allowed; it opens it for the burst's rest. */
    enum {
        READ_AGAIN = 16 << 10
    };
    size_t total = 0;
    ssize_t got;
    do {
        got = recv(connection->fd, room + total, size - total, 0);
        total += got > 0 ? (size_t)got : 0;
    } while (got >= READ_AGAIN && total < size);
    if (got == 0 || (got < 0 && errno != EAGAIN && errno != EINTR)) {
        connection->at_eof = true;
        connection->cut_off |= got < 0;
        connection->broken |= got < 0;
    }
    return total;
}

static void receive(Connection *connection)
{
    char *room = connection->net->scratch;
    size_t got = connection->tls && !connection->lingering
                     ? tls_receive(connection, room, READ_BUDGET)
                     : receive_plain(connection, room, READ_BUDGET);
    if (got == 0 || connection->closing) {
        return;
    }
    if (connection->websocket) {
        websocket_receive(connection, (Text){room, got});
    } else {
        buf_add(&connection->in, (Text){room, got});
    }
}

static void on_ready(evutil_socket_t fd, short events, void *context)
{
    (void)fd;
    Connection *connection = context;
    if (!connection->at_eof && ((events & EV_READ) || connection->read_wants_write)) {
        receive(connection);
    }
    connection_activate(connection);
}

static void on_deadline(evutil_socket_t fd, short events, void *context)
{
    (void)fd;
    (void)events;
    Connection *connection = context;
    if (connection->has_session && !connection->closing &&
        (!connection->tls || tls_is_established(connection))) {
        if (session_needs_auth(&connection->session)) {
            connection_dismiss(connection, error_new(CODE_AUTH, "no token came within %zu ms",
                                                     connection->net->settings->auth_timeout_ms));
        }
        return;
    }
    connection->broken = true;
    connection->closing = true;
    connection_activate(connection);
}

void connection_set_deadline(Connection *connection, int64_t ms)
{
    if (connection->deadline) {
        event_free(connection->deadline);
        connection->deadline = NULL;
    }
    if (ms >= 0) {
        struct timeval delay = system_timeval(ms);
        connection->deadline = evtimer_new(connection->net->base, on_deadline, connection);
        evtimer_add(connection->deadline, &delay);
    }
}

static void wake(Session *session)
{
    Connection *connection = CONTAINER_OF(session, Connection, session);
    connection->more |= connection->blocked;
    connection_activate(connection);
}

void connection_begin_session(Connection *connection, Buf *lines)
{
    session_open(&connection->session, connection->net->service, lines, wake);
    connection->has_session = true;
}

void connection_end_session(Connection *connection)
{
    Session *session = &connection->session;
    if (!connection->has_session) {
        return;
    }
    if (session->may_own) {
        journal_depart(connection->net->journal, session->owner);
    }
    connection->net->paused_count -= session->subscriber.paused;
    connection->has_session = false;
    session_close(session);
}

void connection_dismiss(Connection *connection, Error *error)
{
    session_dismiss(&connection->session, error);
    connection_end_session(connection);
    connection->closing = true;
    connection_set_deadline(connection, (int64_t)connection->net->settings->auth_timeout_ms);
    connection_activate(connection);
}

static void set_tcp_option(int fd, int name, size_t value)
{
    setsockopt(fd, IPPROTO_TCP, name, &(int){(int)value}, sizeof(int));
}

void connection_keep_alive(int fd, size_t seconds)
{
    /* Kernel timers run up to an eighth late, so the schedule ends a little early. */
    size_t interval = seconds / 8 > 0 ? seconds / 8 : 1;
    size_t probes = seconds >= 8 ? 3 : 1;
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    set_tcp_option(fd, TCP_KEEPIDLE, seconds * 7 / 8 - probes * interval);
    set_tcp_option(fd, TCP_KEEPINTVL, interval);
    set_tcp_option(fd, TCP_KEEPCNT, probes);
}

/* TCP_USER_TIMEOUT would do this, but it also drops a live client that has stopped reading. */
bool connection_has_vanished(const Connection *connection, size_t seconds)
{
    struct tcp_info info;
    socklen_t size = sizeof(info);
    if (!connection->is_tcp ||
        getsockopt(connection->fd, IPPROTO_TCP, TCP_INFO, &info, &size) != 0) {
        return false;
    }
    bool unanswered = info.tcpi_retransmits > 0 || info.tcpi_probes > 1;
    return unanswered && info.tcpi_last_ack_recv > seconds * 1000 * 3 / 4;
}

void connection_open(Net *net, int fd, bool is_tcp, bool tls, bool http)
{
    Connection *connection = mem_zalloc(sizeof(*connection));
    connection->net = net;
    connection->fd = fd;
    connection->is_tcp = is_tcp;
    TAILQ_INSERT_TAIL(&net->all, connection, all_link);
    net->connection_count++;
    if (is_tcp) {
        set_tcp_option(fd, TCP_NODELAY, 1);
        connection_keep_alive(fd, net->settings->keepalive);
    }
    if (tls) {
        tls_accept(connection);
    }
    connection->speaks_http = http;
    if (!http) {
        connection_begin_session(connection, &connection->out);
    }
    if (tls || http || net->service->tokens.len > 0) {
        connection_set_deadline(connection, (int64_t)net->settings->auth_timeout_ms);
    }
    event_assign(&connection->readable, net->base, fd, EV_READ | EV_PERSIST, on_ready, connection);
    event_assign(&connection->writable, net->base, fd, EV_WRITE | EV_PERSIST, on_ready, connection);
    connection_update_events(connection);
}

void connection_free(Connection *connection)
{
    Net *net = connection->net;
    connection_end_session(connection);
    connection_set_deadline(connection, -1);
    event_del(&connection->readable);
    event_del(&connection->writable);
    if (connection->active) {
        TAILQ_REMOVE(&net->active, connection, active_link);
    }
    TAILQ_REMOVE(&net->all, connection, all_link);
    net->connection_count--;
    websocket_free(connection->websocket);
    tls_free(connection);
    close(connection->fd);
    buf_free(&connection->in);
    buf_free(&connection->out);
    mem_free(connection);
}

static size_t send_plain(Connection *connection, Text bytes)
{
    ssize_t sent = send(connection->fd, bytes.data, bytes.len, MSG_NOSIGNAL);
    connection->broken |= sent < 0 && errno != EAGAIN && errno != EINTR;
    return sent > 0 ? (size_t)sent : 0;
}

void connection_send(Connection *connection)
{
    Buf *out = &connection->out;
    if (connection_backlog(connection) > 0 && !connection->broken) {
        Text bytes = text_from(buf_text(out), connection->sent);
        connection->sent +=
            connection->tls ? tls_send(connection, bytes) : send_plain(connection, bytes);
    }
    if (connection->sent == out->len || connection->broken) {
        buf_reset(out, IDLE_BUFFER);
        connection->sent = 0;
    } else if (connection->sent > out->len / 2) {
        buf_drop(out, connection->sent);
        connection->sent = 0;
    }
}

static void set_interest(struct event *event, bool *current, bool wanted)
{
    if (wanted != *current) {
        *current = wanted;
        if (wanted) {
            event_add(event, NULL);
        } else {
            event_del(event);
        }
    }
}

void connection_update_events(Connection *connection)
{
    Buf *in = &connection->in;
    Progress *progress = &connection->progress;
    buf_drop(in, progress->consumed);
    progress->searched -= progress->consumed;
    progress->consumed = 0;
    if (in->len == 0) {
        buf_reset(in, IDLE_BUFFER);
    }
    /* Input may pass the budget only while it is all one unfinished line. */
    bool has_room = (in->len < READ_BUDGET || progress->searched == in->len) &&
                    connection_backlog(connection) <= connection_max_output(connection);
    bool wants_input = has_room || connection->lingering || connection->write_wants_read;
    set_interest(&connection->readable, &connection->reading,
                 wants_input && !connection->at_eof && !connection->read_wants_write);
    bool wants_output = connection_backlog(connection) > 0 && !connection->write_wants_read;
    set_interest(&connection->writable, &connection->writing,
                 wants_output || connection->read_wants_write);
}
