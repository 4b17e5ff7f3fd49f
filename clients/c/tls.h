/* The client's side of TLS over a non-blocking socket, with the peer's name verified. */
#ifndef LIBREACTD_TLS_H
#define LIBREACTD_TLS_H

#include "clients/c/error.h"

#include <sys/types.h>

typedef struct Tls Tls;

/* `ca_file` is NULL for the system's certificates. */
Tls *tls_new(const char *ca_file, reactd_error *error);
void tls_free(Tls *tls);

/* One session at a time. The descriptor stays the caller's; tls_end is harmless without one. */
bool tls_begin(Tls *tls, int fd, const char *host, reactd_error *error);
void tls_end(Tls *tls);

/* Each returns its progress, 0 if it must wait, or -1 on failure. */
ssize_t tls_handshake(Tls *tls, reactd_error *error);
ssize_t tls_read(Tls *tls, char *data, size_t size, reactd_error *error);
ssize_t tls_write(Tls *tls, const char *data, size_t size, reactd_error *error);

/* Whether the last wait was for the socket to become writable. */
bool tls_wants_write(const Tls *tls);

#endif
