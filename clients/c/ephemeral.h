/* Remembers a client's ephemeral keys, to set them again on its next connection. */
#ifndef LIBREACTD_EPHEMERAL_H
#define LIBREACTD_EPHEMERAL_H

#include "clients/c/reactd.h"

bool ephemeral_any(const reactd *client);

/* Whether a request sets an ephemeral key, itself or inside a txn. */
bool ephemeral_is_set_by(const json_t *body);

/* Follows a write of this client's that was applied or, without `certain`, may have been. */
void ephemeral_note(reactd *client, json_t *body, bool certain);

/* Queues a set of every key, or only of those that this daemon could not take at the last try. */
void ephemeral_restore(reactd *client, bool all);

#endif
