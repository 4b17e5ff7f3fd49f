/* A client's life, and its place in an event loop. */
#include "clients/c/client.h"

#include "proto/code.h"

#include <limits.h>
#include <poll.h>

enum {
    DEFAULT_TIMEOUT_MS = 10000,
    DEFAULT_HEARTBEAT_MS = 5000,
};

const char *reactd_version(void)
{
    return REACTD_VERSION;
}

/* An empty setting counts as none. */
static const char *setting(const char *given, const char *variable)
{
    const char *text = given ? given : secure_getenv(variable);
    return text && text[0] != '\0' ? text : NULL;
}

static bool configure(reactd *client, const char *addresses, reactd_error *error)
{
    reactd_options *options = &client->options;
    const char *token = setting(options->token, "REACTD_TOKEN");
    const char *ca_file = setting(options->ca_file, "REACTD_TLS_CA");
    options->token = NULL;
    options->ca_file = NULL;
    options->timeout_ms = options->timeout_ms ? options->timeout_ms : DEFAULT_TIMEOUT_MS;
    options->heartbeat_ms = options->heartbeat_ms ? options->heartbeat_ms : DEFAULT_HEARTBEAT_MS;
    addresses = addresses ? addresses : setting(NULL, "REACTD_ADDRESS");
    addresses = addresses ? addresses : REACTD_DEFAULT_ADDRESS;
    if (!connection_init(&client->connection, addresses, ca_file, error)) {
        return false;
    }
    client->token = json_string(token);
    if (token && !client->token) {
        return error_set(error, REACTD_E_USAGE, "the token is not UTF-8");
    }
    client->ephemerals = json_object();
    return client->ephemerals || error_no_memory(error);
}

reactd *reactd_open(const char *addresses, const reactd_options *options, reactd_error *error)
{
    reactd *client = calloc(1, sizeof(*client));
    if (!client) {
        error_no_memory(error);
        return NULL;
    }
    if (options) {
        client->options = *options;
    }
    request_init_all(&client->requests);
    TAILQ_INIT(&client->watchers.all);
    if (!configure(client, addresses, error)) {
        reactd_close(client);
        return NULL;
    }
    return client;
}

reactd *reactd_connect(const char *addresses, const reactd_options *options, reactd_error *error)
{
    reactd *client = reactd_open(addresses, options, error);
    while (client && reactd_status(client) != REACTD_CONNECTED) {
        if (!reactd_wait(client, -1, NULL) || client->connection.gave_up) {
            error_copy(error, &client->connection.cause);
            reactd_close(client);
            return NULL;
        }
    }
    return client;
}

void reactd_close(reactd *client)
{
    if (!client) {
        return;
    }
    reactd_error cause;
    error_set(&cause, REACTD_E_CLOSED, "the client was closed");
    client->busy = true;
    connection_close(client, &cause);
    watcher_free_all(client);
    connection_free(&client->connection);
    bytes_free(&client->requests.scratch);
    json_decref(client->ephemerals);
    json_decref(client->token);
    free(client);
}

reactd_state reactd_status(const reactd *client)
{
    switch (client->connection.phase) {
    case PHASE_READY:
        return REACTD_CONNECTED;
    case PHASE_CLOSED:
        return REACTD_CLOSED;
    default:
        return REACTD_CONNECTING;
    }
}

const char *reactd_address(const reactd *client)
{
    return client->connection.addresses[client->connection.index].text;
}

size_t reactd_pending(const reactd *client)
{
    return client->requests.pending;
}

int reactd_fd(const reactd *client)
{
    return client->connection.transport.epoll;
}

short reactd_events(const reactd *client)
{
    (void)client;
    return POLLIN;
}

int reactd_timeout(const reactd *client)
{
    int64_t deadline = connection_deadline(client);
    if (deadline == NEVER) {
        return -1;
    }
    int64_t left = deadline - client_now();
    if (left < 0) {
        return 0;
    }
    return left < INT_MAX ? (int)left : INT_MAX;
}

bool client_may_block(const reactd *client, reactd_error *error)
{
    if (client->busy) {
        return error_set(error, REACTD_E_USAGE, "a callback must not block; use reactd_send");
    }
    return client->connection.phase != PHASE_CLOSED ||
           error_set(error, REACTD_E_CLOSED, "%s", client->connection.cause.message);
}

bool reactd_process(reactd *client, reactd_error *error)
{
    if (!client_may_block(client, error)) {
        return false;
    }
    client->busy = true;
    connection_process(client);
    client->busy = false;
    return client_may_block(client, error);
}

bool reactd_wait(reactd *client, int timeout_ms, reactd_error *error)
{
    if (!client_may_block(client, error)) {
        return false;
    }
    int due = reactd_timeout(client);
    if (due >= 0 && (timeout_ms < 0 || due < timeout_ms)) {
        timeout_ms = due;
    }
    if (timeout_ms != 0) {
        poll(&(struct pollfd){reactd_fd(client), reactd_events(client), 0}, 1, timeout_ms);
    }
    return reactd_process(client, error);
}
