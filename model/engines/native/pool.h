// Threads that lend a hand to whichever thread calls them.
#ifndef TOKUN_POOL_H
#define TOKUN_POOL_H

#include <stddef.h>

typedef struct tk_pool tk_pool;

// Starts up to `helpers` threads: fewer if the system refuses more. NULL when out of memory.
tk_pool *tk_pool_create(size_t helpers);

// Runs `work` on this thread and on up to `helpers` idle ones, and returns once all of them are done.
// `work` must share the task out itself, since any number of helpers, or none, may turn up.
// Several threads may call this at once.
void tk_pool_run(tk_pool *pool, size_t helpers, void (*work)(void *), void *task);

void tk_pool_free(tk_pool *pool);

#endif
