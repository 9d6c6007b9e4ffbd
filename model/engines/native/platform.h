// All that the engine needs of its host: memory and threads. posix.c and wasm.c each provide it.
#ifndef TOKUN_PLATFORM_H
#define TOKUN_PLATFORM_H

#include <stddef.h>

// Uninitialised bytes that start on a cache line, or NULL.
void *tk_allocate(size_t size);
void tk_free(void *memory);

// The threads that do the arithmetic. However many calls are under way, no more than these compete for cores.
typedef struct tk_pool tk_pool;

// Starts up to `threads` threads: fewer if the system refuses more. NULL when out of memory.
tk_pool *tk_pool_create(size_t threads);

// Runs `work` on up to `threads` threads, and returns once they are done. Work for one thread runs on the
// caller's. `work` must share the task out itself, and return when nothing is left to start.
// Several threads may call this at once.
void tk_pool_run(tk_pool *pool, size_t threads, void (*work)(void *), void *task);

void tk_pool_free(tk_pool *pool);

static inline size_t tk_round_up(size_t value, size_t step) { return (value + step - 1) / step * step; }

#endif
