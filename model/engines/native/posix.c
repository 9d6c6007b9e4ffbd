// Memory and threads, on POSIX.
#include "platform.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/resource.h>

void *tk_allocate(size_t size) { return aligned_alloc(64, tk_round_up(size, 64)); }
void tk_free(void *memory) { free(memory); }

typedef struct job {
  void (*work)(void *);
  void *task;
  size_t wanted, running; // threads
  struct job *next;
} job;

struct tk_pool {
  pthread_mutex_t lock;
  pthread_cond_t posted, finished;
  job *jobs; // oldest first
  bool closing;
  size_t size;
  pthread_t threads[];
};

static void *serve(void *argument) {
  tk_pool *pool = argument;
#ifdef __linux__
  // Here a priority belongs to one thread. A lower one lets the event loop answer while every core is busy.
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + 5);
#endif
  pthread_mutex_lock(&pool->lock);
  while (!pool->closing) {
    job *open = pool->jobs;
    while (open && open->wanted == 0) open = open->next;
    if (!open) {
      pthread_cond_wait(&pool->posted, &pool->lock);
      continue;
    }
    open->wanted--;
    open->running++;
    pthread_mutex_unlock(&pool->lock);
    open->work(open->task);
    pthread_mutex_lock(&pool->lock);
    open->wanted = 0;
    if (--open->running == 0) pthread_cond_broadcast(&pool->finished);
  }
  pthread_mutex_unlock(&pool->lock);
  return NULL;
}

tk_pool *tk_pool_create(size_t threads) {
  tk_pool *pool = calloc(1, sizeof *pool + threads * sizeof(pthread_t));
  if (!pool) return NULL;
  pthread_mutex_init(&pool->lock, NULL);
  pthread_cond_init(&pool->posted, NULL);
  pthread_cond_init(&pool->finished, NULL);
  while (pool->size < threads && pthread_create(&pool->threads[pool->size], NULL, serve, pool) == 0) {
    pool->size++;
  }
  return pool;
}

// The link that points at `target`. For NULL, the end of the list.
static job **link_to(tk_pool *pool, const job *target) {
  job **link = &pool->jobs;
  while (*link != target) link = &(*link)->next;
  return link;
}

void tk_pool_run(tk_pool *pool, size_t threads, void (*work)(void *), void *task) {
  if (threads <= 1 || pool->size == 0) {
    work(task);
    return;
  }
  job mine = {.work = work, .task = task, .wanted = threads};
  pthread_mutex_lock(&pool->lock);
  *link_to(pool, NULL) = &mine;
  for (size_t i = 0; i < threads && i < pool->size; i++) pthread_cond_signal(&pool->posted);
  while (mine.wanted > 0 || mine.running > 0) pthread_cond_wait(&pool->finished, &pool->lock);
  *link_to(pool, &mine) = mine.next;
  pthread_mutex_unlock(&pool->lock);
}

void tk_pool_free(tk_pool *pool) {
  if (!pool) return;
  pthread_mutex_lock(&pool->lock);
  pool->closing = true;
  pthread_cond_broadcast(&pool->posted);
  pthread_mutex_unlock(&pool->lock);
  for (size_t i = 0; i < pool->size; i++) pthread_join(pool->threads[i], NULL);
  pthread_cond_destroy(&pool->finished);
  pthread_cond_destroy(&pool->posted);
  pthread_mutex_destroy(&pool->lock);
  free(pool);
}
