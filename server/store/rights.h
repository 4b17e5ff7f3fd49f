/* Who may read and write which keys. A NULL principal may do everything. */
#ifndef STORE_RIGHTS_H
#define STORE_RIGHTS_H

#include "server/store/path.h"

typedef enum {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_KINDS
} Access;

/* Lives as long as the table that made it; its rights may change. */
typedef struct {
    Value name;
    /* Arrays of paths. A last segment that ends in `*` matches every name that starts with the
     * rest of it. */
    Value prefixes[ACCESS_KINDS];
    bool total[ACCESS_KINDS]; /* the prefixes cover the whole store */
} Principal;

/* The principal of that name in `table`, an object. A new one has no rights. */
Principal *rights_principal(Value table, Value name);
void rights_free_table(Value table);

void rights_grant(Principal *principal, Access access, Value prefixes);

/* Whether the right covers the path and everything under it. */
bool rights_cover(const Principal *principal, Access access, Path path);

/* Whether the right covers the path or something under it. */
bool rights_reach(const Principal *principal, Access access, Path path);

/* A `denied` error unless the right covers the path. */
Error *rights_check(const Principal *principal, Access access, Path path);

/* For watching a key. One with PATH_ANY needs only some readable match, since the rest are hidden.
 */
Error *rights_check_pattern(const Principal *principal, Path path);

/* Whether the right covers the whole store. */
static inline bool rights_total(const Principal *principal, Access access)
{
    return !principal || principal->total[access];
}

/* Whether `viewer` may see the text of what `author` defined, which can name any key of theirs. */
static inline bool rights_see_work_of(const Principal *viewer, const void *author)
{
    return viewer == author || rights_total(viewer, ACCESS_READ);
}

/* The error's message, or a neutral one if it could tell `viewer` too much. Borrowed. */
const char *rights_message(const Principal *viewer, const Error *error);

#endif
