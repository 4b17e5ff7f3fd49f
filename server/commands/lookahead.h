/* Warms the processor's caches for pipelined requests. In a large store each key costs two trips to
 * memory, one after the other; made for several requests at once, they overlap.
 * This only guesses at keys and changes nothing, so a wrong guess costs a little time and no more.
 */
#ifndef COMMANDS_LOOKAHEAD_H
#define COMMANDS_LOOKAHEAD_H

#include "server/store/value.h"

/* Looks at the first few whole lines, and returns how many bytes need no further look. */
size_t lookahead_run(Value root, Text lines);

#endif
