#include "clients/c/client.h"
#include "clients/c/codec.h"
#include "clients/c/ephemeral.h"

#include <sys/random.h>

enum {
    BACKOFF_FIRST_MS = 50,
    BACKOFF_LAST_MS = 2000,
    STEADY_MS = 1000, /* a connection that lasted this long resets the backoff */
    CHUNK = 64 << 10,
    BYTES_PER_TURN = 1 << 20, /* each way, so that the host's loop is not starved */
};

bool connection_init(Connection *self, const char *addresses, const char *ca_file,
                     reactd_error *error)
{
    if (!transport_init(&self->transport, error)) {
        return false;
    }
    self->addresses = address_parse_list(addresses, &self->count, error);
    for (size_t i = 0; self->addresses && i < self->count; i++) {
        if (self->addresses[i].tls) {
            self->transport.tls = tls_new(ca_file, error);
            return self->transport.tls != NULL;
        }
    }
    return self->addresses != NULL;
}

void connection_free(Connection *self)
{
    transport_free(&self->transport);
    free(self->addresses);
    bytes_free(&self->in);
    bytes_free(&self->out);
}

bool connection_can_move(const reactd *client)
{
    return client->connection.count > 1 && !client->options.no_reconnect;
}

static void announce(reactd *client, const reactd_error *cause)
{
    if (client->options.on_state) {
        client->options.on_state(client->options.context, reactd_status(client), cause);
    }
}

static void hang_up(reactd *client, Phase next)
{
    Connection *self = &client->connection;
    transport_close(&self->transport);
    bytes_free(&self->in);
    bytes_free(&self->out);
    self->searched = 0;
    self->written = 0;
    self->leaving = false;
    self->fault.code = REACTD_OK;
    self->phase = next;
    self->deadline = 0;
    watcher_forget_ids(client);
}

void connection_close(reactd *client, const reactd_error *cause)
{
    Connection *self = &client->connection;
    self->cause = *cause;
    hang_up(client, PHASE_CLOSED);
    request_recall(client, &self->cause);
    request_fail_waiting(client, &self->cause);
}

/* Jitter keeps the clients of a restarted daemon from returning all at once. */
static void back_off(Connection *self)
{
    int doubled = self->backoff_ms ? 2 * self->backoff_ms : BACKOFF_FIRST_MS;
    self->backoff_ms = doubled < BACKOFF_LAST_MS ? doubled : BACKOFF_LAST_MS;
    uint16_t random;
    if (getrandom(&random, sizeof(random), GRND_NONBLOCK) < 0) {
        random = 0;
    }
    self->deadline = client_now() + self->backoff_ms - random % (self->backoff_ms / 2);
}

static void lose(reactd *client)
{
    Connection *self = &client->connection;
    error_set(&self->cause, self->fault.code, "%s: %s", reactd_address(client),
              self->fault.message);
    if (client->options.no_reconnect || self->cause.code == REACTD_E_CLOSED) {
        connection_close(client, &self->cause);
    } else {
        hang_up(client, PHASE_RESTING);
        self->index = (self->index + 1) % self->count;
        if (client_now() - self->ready_ms >= STEADY_MS) {
            self->backoff_ms = 0;
        } else {
            back_off(self);
        }
        request_recall(client, &self->cause);
    }
    announce(client, &self->cause);
}

/* Waiting does not cure these. */
static bool is_lasting(reactd_code code)
{
    return code == REACTD_E_AUTH || code == REACTD_E_TLS;
}

static void note_failure(reactd *client)
{
    const reactd_error *fault = &client->connection.fault;
    reactd_error *all = &client->connection.round.failure;
    reactd_code code = fault->code == REACTD_E_TIMEOUT ? REACTD_E_CONNECTION : fault->code;
    error_set(all, is_lasting(all->code) ? all->code : code, "%s%s %s: %s", all->message,
              all->code ? ";" : "cannot connect to", reactd_address(client), fault->message);
}

static void fail_attempt(reactd *client)
{
    Connection *self = &client->connection;
    Round *round = &self->round;
    note_failure(client);
    hang_up(client, PHASE_RESTING);
    self->index = (self->index + 1) % self->count;
    if (++round->tried < self->count) {
        return;
    }
    if (round->saw_stale && !round->settling) {
        round->settling = true;
        self->index = round->stale_index;
        return;
    }
    self->cause = round->failure;
    self->gave_up = true;
    *round = (Round){0};
    back_off(self);
    if (is_lasting(self->cause.code)) {
        request_fail_waiting(client, &self->cause);
    }
    announce(client, &self->cause);
}

/* Each address gets its share of the time that a request waits. */
static int64_t attempt_deadline(const reactd *client)
{
    int timeout_ms = client->options.timeout_ms;
    int share = timeout_ms / (int)client->connection.count;
    return client_after(client_now(), timeout_ms < 0 ? -1 : share);
}

/* One request goes ahead of all others, to learn whether this is a daemon that will serve us. */
static void greet(reactd *client)
{
    Connection *self = &client->connection;
    json_t *hello = client->token ? json_pack("{sssO}", "op", "auth", "token", client->token)
                                  : json_pack("{ss}", "op", "ping");
    if (!codec_encode(&self->out, hello, NULL) || !bytes_add(&self->out, TEXT("\n"))) {
        error_no_memory(&self->fault);
    }
    json_decref(hello);
    self->phase = PHASE_GREETING;
}

static void dial(reactd *client)
{
    Connection *self = &client->connection;
    reactd_error error;
    bool fine = true;
    if (self->phase == PHASE_RESTING) {
        self->phase = PHASE_DIALLING;
        self->deadline = attempt_deadline(client);
        fine = transport_start(&self->transport, &self->addresses[self->index], &error);
    }
    if (!fine || !transport_advance(&self->transport, &error)) {
        self->fault = error;
    } else if (self->transport.stage == STAGE_OPEN) {
        greet(client);
    }
}

static void become_ready(reactd *client, bool stale)
{
    Connection *self = &client->connection;
    bool returning = self->ready_ms != 0;
    self->phase = PHASE_READY;
    self->round = (Round){0};
    self->gave_up = false;
    self->stale = stale;
    self->ready_ms = client_now();
    self->deadline = client_after(self->ready_ms, client->options.heartbeat_ms);

    RequestList held = STAILQ_HEAD_INITIALIZER(held);
    STAILQ_CONCAT(&held, &client->requests.waiting);
    /* A daemon of a cluster may lag behind the last one, and values must not go back in time. */
    if (returning && !stale) {
        request_queue(client, REQUEST_CHORE, json_pack("{ss}", "op", "tick"), NULL, NULL, NULL);
    }
    /* Keys go first, so that our own watchers do not see them missing. */
    ephemeral_restore(client, true);
    watcher_restore(client);
    STAILQ_CONCAT(&client->requests.waiting, &held);
    announce(client, NULL);
}

static void take_greeting(reactd *client, const json_t *reply)
{
    Connection *self = &client->connection;
    bool stale = codec_has_true(reply, "stale");
    if (!codec_has_true(reply, "ok")) {
        error_from_json(&self->fault, json_object_get(reply, "error"));
    } else if (stale && self->count > 1 && !self->round.settling) {
        self->round.saw_stale = true;
        self->round.stale_index = self->index;
        error_set(&self->fault, REACTD_E_UNAVAILABLE, "the daemon is cut off from its cluster");
    } else {
        become_ready(client, stale);
    }
}

static void fail_as_stranger(Connection *self)
{
    error_set(&self->fault, REACTD_E_PROTOCOL, "the answer is not in reactd's line protocol");
}

/* `line` ends in its newline. */
static void take_line(reactd *client, Text line)
{
    Connection *self = &client->connection;
    if (request_take_dump_line(client, line)) {
        return;
    }
    json_t *message = reactd_parse(line.data, line.len, NULL, NULL);
    Text push = codec_text(json_object_get(message, "push"));
    if (push.len > 0) {
        if (text_equal(push, TEXT("batch"))) {
            watcher_take_batch(client, message);
        }
    } else if (!json_is_boolean(json_object_get(message, "ok"))) {
        fail_as_stranger(self);
    } else if (self->phase == PHASE_GREETING) {
        take_greeting(client, message);
    } else {
        request_take_reply(client, message);
    }
    json_decref(message);
}

static void take_lines(reactd *client)
{
    Connection *self = &client->connection;
    size_t start = 0;
    while (!self->fault.code) {
        Text rest = text_from(buf_text(&self->in), self->searched);
        const char *newline = memchr(rest.data, '\n', rest.len);
        self->searched += newline ? (size_t)(newline - rest.data) + 1 : rest.len;
        if (!newline) {
            break;
        }
        take_line(client, (Text){self->in.data + start, self->searched - start});
        start = self->searched;
    }
    buf_drop(&self->in, start);
    self->searched -= start;
    bytes_trim(&self->in);
    if (self->phase == PHASE_GREETING && self->in.len > CHUNK) {
        fail_as_stranger(self);
    }
}

static void receive(reactd *client)
{
    Connection *self = &client->connection;
    for (size_t total = 0; total < BYTES_PER_TURN && !self->fault.code;) {
        if (!bytes_reserve(&self->in, CHUNK)) {
            error_no_memory(&self->fault);
            return;
        }
        ssize_t count =
            transport_read(&self->transport, self->in.data + self->in.len, CHUNK, &self->fault);
        if (count < 0 && self->phase == PHASE_GREETING && !self->transport.address->tls &&
            !self->transport.address->local.sun_family) {
            error_set(&self->fault, self->fault.code, "%s (a TLS port needs tls: before it)",
                      self->fault.message);
        }
        if (count <= 0) {
            return;
        }
        total += (size_t)count;
        self->in.len += (size_t)count;
        take_lines(client);
        self->heard_ms = client_now();
    }
}

static bool has_more_to_send(const reactd *client)
{
    const Connection *self = &client->connection;
    return self->phase == PHASE_READY && !self->leaving && self->out.len == 0 &&
           !STAILQ_EMPTY(&client->requests.waiting);
}

static void transmit(reactd *client)
{
    Connection *self = &client->connection;
    for (size_t total = 0; total < BYTES_PER_TURN && !self->fault.code;) {
        /* Writing that had stalled and now goes on is a sign of life. */
        bool stalled = self->out.len > 0;
        if (has_more_to_send(client)) {
            if (STAILQ_EMPTY(&client->requests.sent)) {
                self->heard_ms = client_now();
            }
            request_fill(client, &self->out, CHUNK);
        }
        Text rest = text_from(buf_text(&self->out), self->written);
        ssize_t count =
            rest.len ? transport_write(&self->transport, rest.data, rest.len, &self->fault) : 0;
        if (count <= 0) {
            break;
        }
        total += (size_t)count;
        self->heard_ms = stalled ? client_now() : self->heard_ms;
        self->written += (size_t)count;
        if (self->written == self->out.len) {
            self->written = 0;
            self->out.len = 0;
            bytes_trim(&self->out);
        }
    }
    if (!self->fault.code) {
        transport_await(&self->transport, self->out.len > 0, &self->fault);
    }
}

static void take_heartbeat(void *context, json_t *reply, const reactd_error *error)
{
    reactd *client = context;
    if (error) {
        return;
    }
    client->connection.stale = codec_has_true(reply, "stale");
    if (client->connection.stale) {
        client->connection.leaving = connection_can_move(client);
    } else {
        ephemeral_restore(client, false);
    }
}

static int64_t phase_deadline(const reactd *client)
{
    const Connection *self = &client->connection;
    if (self->phase == PHASE_READY && !STAILQ_EMPTY(&client->requests.sent)) {
        return client_after(self->heard_ms, client->options.timeout_ms);
    }
    return self->deadline;
}

static void pass_deadline(reactd *client)
{
    Connection *self = &client->connection;
    if (self->phase == PHASE_READY && STAILQ_EMPTY(&client->requests.sent)) {
        self->deadline = client_after(client_now(), client->options.heartbeat_ms);
        request_queue(client, REQUEST_CHORE, json_pack("{ss}", "op", "ping"), take_heartbeat,
                      client, NULL);
    } else if (transport_skip(&self->transport)) {
        self->deadline = attempt_deadline(client);
    } else {
        error_set(&self->fault, REACTD_E_TIMEOUT, "no answer in time");
    }
}

void connection_process(reactd *client)
{
    Connection *self = &client->connection;
    /* Taken first, so that time spent in callbacks is not held against the daemon. */
    int64_t now = client_now();
    if (self->phase == PHASE_DIALLING || (self->phase == PHASE_RESTING && now >= self->deadline)) {
        dial(client);
    }
    /* Reading comes first: a write into a connection that has ended would have no known fate. */
    if (self->transport.stage == STAGE_OPEN) {
        receive(client);
        transmit(client);
    }
    if (self->leaving && !self->fault.code && STAILQ_EMPTY(&client->requests.sent)) {
        error_set(&self->fault, REACTD_E_UNAVAILABLE, "the daemon is cut off from its cluster");
    }
    if (self->transport.stage != STAGE_IDLE && !self->fault.code && now >= phase_deadline(client)) {
        pass_deadline(client);
    }
    if (self->fault.code && self->phase == PHASE_READY) {
        lose(client);
    } else if (self->fault.code) {
        fail_attempt(client);
    }
    if (self->phase != PHASE_READY) {
        request_expire(client, now);
    }
}

int64_t connection_deadline(const reactd *client)
{
    Phase phase = client->connection.phase;
    if (phase == PHASE_CLOSED) {
        return NEVER;
    }
    if (has_more_to_send(client)) {
        return 0;
    }
    int64_t own = phase_deadline(client);
    int64_t expiry = phase == PHASE_READY ? NEVER : request_next_expiry(client);
    return own < expiry ? own : expiry;
}
