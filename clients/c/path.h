/* Paths into values: the daemon's keys, and the pointers of its patches. */
#ifndef LIBREACTD_PATH_H
#define LIBREACTD_PATH_H

#include "clients/c/reactd.h"

/* The segments of a key that a daemon has accepted, as a new array of strings, so that every
 * spelling of one key gives the same. NULL if it is no key. */
json_t *path_from_key(const json_t *key);

/* Applies an event's RFC 6902 patch in place. *document is owned, and may be replaced; it shares
 * no container with the patch. After a failure it is partly patched. */
bool path_apply_patch(json_t **document, const json_t *patch);

#endif
