// The threads that do the arithmetic. However many jobs are under way, no more than these compete for cores.
#ifndef TOKUN_POOL_H
#define TOKUN_POOL_H

#include <stdbool.h>
#include <stddef.h>

typedef struct tk_pool tk_pool;

typedef struct tk_job {
  // Runs on up to `threads` threads. It must share the job out itself, and return when nothing is left to
  // start.
  void (*work)(void *data);
  // Runs once they have all returned, on the last of them. It must be brief, and not call the pool. May be
  // NULL.
  void (*done)(void *data);
  void *data;
  size_t threads;

  size_t running;
  struct tk_job *next;
} tk_job;

// Starts up to `threads` threads: fewer if the system refuses more. NULL if it gets none.
tk_pool *tk_pool_create(size_t threads);

// `job` wants at least one thread, and must last until `tk_pool_wait` has returned.
void tk_pool_post(tk_pool *pool, tk_job *job);
void tk_pool_wait(tk_pool *pool, const tk_job *job);

// Works on `job` in the calling thread, helped by those of the pool that are free, and returns when it is
// done.
void tk_pool_run(tk_pool *pool, tk_job *job);

void tk_pool_free(tk_pool *pool);

#endif
