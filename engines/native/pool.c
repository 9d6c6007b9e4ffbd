#include "pool.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <time.h>

// Waking a core that has gone idle can take longer than a small job, above all in a virtual machine. So a
// thread looks for its next job for this long before it sleeps, giving way to any other thread meanwhile.
static const long LINGER_NANOSECONDS = 300000;

struct tk_pool {
  pthread_mutex_t lock;
  pthread_cond_t posted, finished;
  tk_job *jobs; // oldest first
  atomic_size_t posts, finishes;
  bool closing;
  size_t size;
  pthread_t threads[];
};

// The link that points at `target`, or else the end of the list.
static tk_job **link_to(tk_pool *pool, const tk_job *target) {
  tk_job **link = &pool->jobs;
  while (*link && *link != target) link = &(*link)->next;
  return link;
}

static long long now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000000000LL + time.tv_nsec;
}

// Lets go of the lock until `counter` changes, or for a short while.
static void linger(tk_pool *pool, const atomic_size_t *counter) {
  size_t before = *counter;
  pthread_mutex_unlock(&pool->lock);
  for (long long end = now() + LINGER_NANOSECONDS; *counter == before && now() < end;) sched_yield();
  pthread_mutex_lock(&pool->lock);
}

static void *serve(void *argument) {
  tk_pool *pool = argument;
#ifdef __linux__
  // Here a priority belongs to one thread. A lower one lets the event loop answer while every core is busy.
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + 5);
#endif
  pthread_mutex_lock(&pool->lock);
  for (bool worked = false; !pool->closing;) {
    tk_job *job = pool->jobs;
    while (job && job->threads == 0) job = job->next;
    if (!job) {
      if (worked) linger(pool, &pool->posts);
      else pthread_cond_wait(&pool->posted, &pool->lock);
      worked = false;
      continue;
    }
    job->threads--;
    job->running++;
    pthread_mutex_unlock(&pool->lock);
    job->work(job->data);
    pthread_mutex_lock(&pool->lock);
    worked = true;
    job->threads = 0;
    if (--job->running > 0) continue;
    *link_to(pool, job) = job->next;
    if (job->done) job->done(job->data);
    pool->finishes++;
    pthread_cond_broadcast(&pool->finished);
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
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 1 << 20); // musl's default is only 128 KiB
  while (pool->size < threads && pthread_create(&pool->threads[pool->size], &attributes, serve, pool) == 0) {
    pool->size++;
  }
  pthread_attr_destroy(&attributes);
  if (pool->size > 0) return pool;
  tk_pool_free(pool);
  return NULL;
}

void tk_pool_post(tk_pool *pool, tk_job *job) {
  size_t wanted = job->threads < pool->size ? job->threads : pool->size;
  job->running = 0;
  job->next = NULL;
  pthread_mutex_lock(&pool->lock);
  *link_to(pool, NULL) = job;
  pthread_mutex_unlock(&pool->lock);
  pool->posts++;
  for (size_t i = 0; i < wanted; i++) pthread_cond_signal(&pool->posted);
}

void tk_pool_wait(tk_pool *pool, const tk_job *job) {
  pthread_mutex_lock(&pool->lock);
  while (*link_to(pool, job)) pthread_cond_wait(&pool->finished, &pool->lock);
  pthread_mutex_unlock(&pool->lock);
}

void tk_pool_run(tk_pool *pool, tk_job *job) {
  tk_pool_post(pool, job);
  job->work(job->data);
  pthread_mutex_lock(&pool->lock);
  job->threads = 0; // nothing is left to start
  tk_job **link = link_to(pool, job);
  if (*link && job->running == 0) *link = job->next;
  if (*link_to(pool, job)) linger(pool, &pool->finishes);
  pthread_mutex_unlock(&pool->lock);
  tk_pool_wait(pool, job);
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
