/* The graph's Reader: it serves the active node's reads, checks its author's rights, and records
 * the edges. */
#ifndef REACTIVE_TRACK_H
#define REACTIVE_TRACK_H

#include "server/reactive/graph.h"

extern const Reader track_reader;

#endif
