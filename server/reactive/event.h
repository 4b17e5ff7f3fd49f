/* Events as JSON. */
#ifndef REACTIVE_EVENT_H
#define REACTIVE_EVENT_H

#include "server/reactive/watcher.h"

/* The text that all events of a watcher begin with. `key` may be missing. */
Value event_head(uint64_t id, Value key);

/* Appends the event to a batch's array. */
void event_write(Buf *out, const Event *event);

#endif
