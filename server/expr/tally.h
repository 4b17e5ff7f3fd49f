/* The running state of sum, avg, min, max, count or top over one collection.
 *
 * The tally says which member needs a score; an evaluation supplies it. At first that is every
 * member. A lasting tally remembers each score, so afterwards it asks only for those that it was
 * told have changed, at O(1) each, or O(log n) for min, max and top. */
#ifndef EXPR_TALLY_H
#define EXPR_TALLY_H

#include "server/expr/vm.h"

/* `top_count` is for LOOP_TOP. */
Tally *tally_new(LoopKind kind, size_t top_count, bool lasting);
void tally_free(Tally *tally);

/* Forgets all scores. */
void tally_reset(Tally *tally);

/* Whether it is scoring every member, not just changed ones. */
bool tally_is_scanning(const Tally *tally);

/* Changes of the collection, for a lasting tally, between evaluations. */
void tally_touch(Tally *tally, Value name);
void tally_drop(Tally *tally, Value name);
void tally_splice(Tally *tally, size_t start, size_t removed, size_t inserted);

/* The member that needs a score, borrowed; the same one until tally_score. False if none does. */
bool tally_peek(Tally *tally, Value collection, Value *name, Value *stored);

/* Takes the score: null to leave the member out, else a number, or a string for min, max and
 * top. For count, anything but null counts. `cost` is the steps that it took. */
void tally_score(Tally *tally, Value score, uint64_t cost);

/* The steps that a lasting tally's present scores took, and so would take again. */
uint64_t tally_scoring_cost(const Tally *tally);

/* Whether it holds both numbers and strings, which have no order between them. */
bool tally_is_mixed(const Tally *tally);

/* The steps that tally_result takes. */
uint64_t tally_result_cost(const Tally *tally);

/* For top, the names of the best members; for a sum that is not finite, missing. */
Value tally_result(const Tally *tally);

#endif
