#include "server/net/tls.h"

#include "server/base/log.h"
#include "server/net/connection.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

static const char *last_reason(void)
{
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (ERR_SYSTEM_ERROR(code)) {
        return strerror(ERR_GET_REASON(code));
    }
    const char *reason = ERR_reason_error_string(code);
    return reason ? reason : "the peer went away";
}

/* A daemon has no terminal to ask at, and must not hang on a reload. */
static int refuse_password(char *room, int size, int writing, void *context)
{
    (void)size;
    (void)writing;
    (void)context;
    *room = '\0';
    return -1;
}

Error *tls_load(const Settings *settings, SSL_CTX **out)
{
    *out = NULL;
    if (!settings->tls_cert && !settings->tls_key) {
        return NULL;
    }
    if (!settings->tls_cert || !settings->tls_key) {
        return error_new(CODE_BAD_REQUEST, "tls-cert and tls-key go together");
    }
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    const char *unusable = NULL;
    if (!context || SSL_CTX_use_certificate_chain_file(context, settings->tls_cert) != 1) {
        unusable = settings->tls_cert;
    } else {
        SSL_CTX_set_default_passwd_cb(context, refuse_password);
        if (SSL_CTX_use_PrivateKey_file(context, settings->tls_key, SSL_FILETYPE_PEM) != 1 ||
            SSL_CTX_check_private_key(context) != 1) {
            unusable = settings->tls_key;
        }
    }
    if (unusable) {
        SSL_CTX_free(context);
        return error_new(CODE_BAD_REQUEST, "cannot use %s for TLS: %s", unusable, last_reason());
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    *out = context;
    return NULL;
}

void tls_accept(Connection *connection)
{
    connection->tls = SSL_new(connection->net->tls);
    if (connection->tls && SSL_set_fd(connection->tls, connection->fd) == 1) {
        SSL_set_accept_state(connection->tls);
        return;
    }
    connection->at_eof = true;
    connection->broken = true;
    connection_activate(connection);
}

bool tls_is_established(const Connection *connection)
{
    return SSL_is_init_finished(connection->tls);
}

static void note_stop(Connection *connection, bool reading)
{
    int outcome = SSL_get_error(connection->tls, 0);
    if (outcome == SSL_ERROR_WANT_READ) {
        connection->write_wants_read |= !reading;
    } else if (outcome == SSL_ERROR_WANT_WRITE) {
        connection->read_wants_write |= reading;
    } else {
        /* Without close_notify, the end may be a truncation that someone else caused. */
        bool clean = outcome == SSL_ERROR_ZERO_RETURN && reading;
        connection->at_eof = true;
        connection->cut_off |= !clean;
        connection->broken |= !clean;
        if (!clean) {
            log_write(LEVEL_DEBUG, "a TLS connection ended: %s", last_reason());
        }
    }
}

size_t tls_receive(Connection *connection, char *room, size_t size)
{
    size_t total = 0;
    connection->read_wants_write = false;
    ERR_clear_error();
    /* A record that was only partly taken would wait inside OpenSSL, where the loop cannot see it.
     */
    for (size_t got = 0; size - total >= SSL3_RT_MAX_PLAIN_LENGTH; total += got) {
        if (SSL_read_ex(connection->tls, room + total, size - total, &got) != 1) {
            note_stop(connection, true);
            break;
        }
    }
    return total;
}

size_t tls_send(Connection *connection, Text bytes)
{
    size_t total = 0;
    connection->write_wants_read = false;
    ERR_clear_error();
    for (size_t sent = 0; total < bytes.len; total += sent) {
        if (SSL_write_ex(connection->tls, bytes.data + total, bytes.len - total, &sent) != 1) {
            note_stop(connection, false);
            break;
        }
    }
    return total;
}

void tls_shut_down(Connection *connection)
{
    if (connection->tls && !connection->broken && tls_is_established(connection)) {
        SSL_shutdown(connection->tls);
    }
}

void tls_free(Connection *connection)
{
    SSL_free(connection->tls);
}
