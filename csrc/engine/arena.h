/* Memory that is handed out in order and taken back to a mark. Its chunks are kept for the next
 * evaluation, so that a warm evaluation does not call malloc. */
#ifndef SENSIFIT_ARENA_H
#define SENSIFIT_ARENA_H

#include <setjmp.h>
#include <stddef.h>
#include <string.h>

typedef struct Chunk Chunk;

typedef struct {
    Chunk *chunk;
    size_t used;
} ArenaMark;

typedef struct {
    Chunk *first;
    ArenaMark top;
    size_t total;
    /* Where to jump, with ARENA_EXHAUSTED, when no more memory is to be had. */
    jmp_buf *exhausted;
} Arena;

enum { ARENA_EXHAUSTED = 2 };

/* Zeroed memory. Never returns null. */
void *arena_take(Arena *arena, size_t count, size_t size);
#define TAKE(arena, type, count) ((type *)arena_take(arena, (size_t)(count), sizeof(type)))

#define COPY(arena, source, count)                                                                 \
    memcpy(arena_take(arena, (size_t)(count), sizeof *(source)), source,                           \
           (size_t)(count) * sizeof *(source))

static inline ArenaMark arena_mark(const Arena *arena) { return arena->top; }
static inline void arena_release(Arena *arena, ArenaMark mark) { arena->top = mark; }

/* Takes everything back, and returns an unusually large amount to the system. */
void arena_reset(Arena *arena);
void arena_free(Arena *arena);

#endif
