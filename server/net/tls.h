/* TLS on accepted sockets, through OpenSSL. Private to net/, but for tls_load. */
#ifndef NET_TLS_H
#define NET_TLS_H

#include "server/net/net.h"

/* Reads the certificate and key into a new context; *out is NULL if the settings name none. */
Error *tls_load(const Settings *settings, SSL_CTX **out);

/* The handshake then happens inside tls_receive and tls_send. */
void tls_accept(Connection *connection);
bool tls_is_established(const Connection *connection);

/* Both return how many bytes they moved, and set the connection's flags for anything else. */
size_t tls_receive(Connection *connection, char *room, size_t size);
size_t tls_send(Connection *connection, Text bytes);

/* Both accept a connection without TLS. */
void tls_shut_down(Connection *connection);
void tls_free(Connection *connection);

#endif
