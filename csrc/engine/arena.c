#include "arena.h"

#include <stdlib.h>
#include <string.h>

enum { ALIGNMENT = 32 };
static const size_t KEPT_BYTES = (size_t)64 << 20;
/* An evaluation that wants more than this fails with a message before the system kills it. */
static const size_t MOST_BYTES = (size_t)8 << 30;

#ifdef __SANITIZE_ADDRESS__
/* One chunk for each request, so that the sanitizer sees where each ends. */
static const size_t CHUNK_BYTES = 0;
#else
static const size_t CHUNK_BYTES = (size_t)256 << 10;
#endif

struct Chunk {
    Chunk *next;
    size_t size;
    _Alignas(ALIGNMENT) char bytes[];
};

static void advance(Arena *arena, size_t bytes) {
    Chunk **link = arena->top.chunk ? &arena->top.chunk->next : &arena->first;
    const size_t size = bytes > CHUNK_BYTES ? bytes : CHUNK_BYTES;
    if (*link && (*link)->size != size) {
        Chunk *unfit = *link;
        *link = unfit->next;
        arena->total -= unfit->size;
        free(unfit);
    }
    if (!*link || (*link)->size != size) {
        Chunk *chunk = arena->total + size > MOST_BYTES
                           ? NULL
                           : aligned_alloc(ALIGNMENT, sizeof(Chunk) + size);
        if (!chunk) longjmp(*arena->exhausted, ARENA_EXHAUSTED);
        chunk->next = *link;
        chunk->size = size;
        *link = chunk;
        arena->total += size;
    }
    arena->top = (ArenaMark){*link, 0};
}

void *arena_take(Arena *arena, size_t count, size_t size) {
    const size_t bytes = (count * size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    if (!arena->top.chunk || arena->top.used + bytes > arena->top.chunk->size)
        advance(arena, bytes);
    void *memory = arena->top.chunk->bytes + arena->top.used;
    arena->top.used += bytes;
    return memset(memory, 0, bytes);
}

void arena_reset(Arena *arena) {
    if (arena->total > KEPT_BYTES) arena_free(arena);
    arena->top = (ArenaMark){NULL, 0};
}

void arena_free(Arena *arena) {
    while (arena->first) {
        Chunk *chunk = arena->first;
        arena->first = chunk->next;
        free(chunk);
    }
    arena->top = (ArenaMark){NULL, 0};
    arena->total = 0;
}
