/* Pipelines the requests of a load through a bounded window, and accounts for each one's fate. */
#ifndef CLI_UPLOAD_H
#define CLI_UPLOAD_H

#include "clients/cli/progress.h"
#include "clients/cli/source.h"

typedef struct {
    reactd *client; /* one that does not reconnect, so that a load has no silent gap */
    const char *name;
    size_t line;  /* of the requests now being sent; 0 if they have none */
    size_t total; /* the weight of everything to send */
    size_t done;
    size_t in_flight;
    size_t applied;
    size_t failed;
    json_t *failed_keys; /* as the names of an object, or NULL */
    bool stopped;
    Status status;
    Progress progress;
} Upload;

/* Roughly the size of the value's JSON. Stops counting beyond `limit`. */
size_t upload_weigh(json_t *value, size_t limit);

/* Steals the request. */
void upload_request(Upload *upload, json_t *request, size_t weight);

/* The same for a piece of a large value. It is dropped if an earlier write to its key has failed,
 * since it would be added to what was there before. */
void upload_piece(Upload *upload, json_t *request, size_t weight);

/* Sets a key, in as many requests as the value's size demands. `key` ends as it began. */
void upload_value(Upload *upload, Buf *key, json_t *value);

/* The same for each member of an object, leaving the key's other members as they are. */
void upload_members(Upload *upload, Buf *key, json_t *object);

/* Waits for the last reply, and sums up. */
Status upload_finish(Upload *upload);

#endif
