/* Lists of addresses, and name lookups that do not block. */
#ifndef LIBREACTD_ADDRESS_H
#define LIBREACTD_ADDRESS_H

#include "clients/c/error.h"

#include <netdb.h>
#include <sys/un.h>

typedef struct {
    char text[280];
    char host[256];
    char port[6];
    bool tls;
    struct sockaddr_un local; /* its family is 0 unless the address is unix: */
} Address;

/* Returns at least one address, for the caller to free(). */
Address *address_parse_list(const char *list, size_t *count, reactd_error *error);

typedef struct Lookup Lookup;

/* A numeric host is done at once; a name is resolved by a thread. NULL on failure, with errno. */
Lookup *lookup_start(const Address *address);

/* Until lookup_done, this descriptor can be waited on for reading. */
int lookup_fd(const Lookup *lookup);
bool lookup_done(const Lookup *lookup);

/* After lookup_done. Borrowed, or NULL with the reason. */
const struct addrinfo *lookup_result(const Lookup *lookup, const char **reason);

/* Never waits: an unfinished thread cleans up after itself. */
void lookup_release(Lookup *lookup);

#endif
