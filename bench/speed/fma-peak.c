// Prints the float32 GFLOP/s of THREADS threads that do nothing but multiply and add in registers.
//
//   fma-peak THREADS
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#if defined(__AVX512F__)
enum { LANES = 16, CHAINS = 24 };
#elif defined(__AVX__)
enum { LANES = 8, CHAINS = 12 };
#else
enum { LANES = 4, CHAINS = 24 };
#endif
enum { STEPS = 40 * 1000 * 1000 };

typedef float vec __attribute__((vector_size(LANES * 4)));

static volatile float seed = 1e-3f, sink;

static void *spin(void *unused) {
  vec sums[CHAINS], factor = seed - (vec){0};
  for (int i = 0; i < CHAINS; i++) sums[i] = seed * i - (vec){0};
  for (int step = 0; step < STEPS; step++) {
    _Pragma("GCC unroll 24") for (int i = 0; i < CHAINS; i++) sums[i] = sums[i] * factor + factor;
  }
  for (int i = 1; i < CHAINS; i++) sums[0] += sums[i];
  for (int lane = 0; lane < LANES; lane++) sink += sums[0][lane];
  return unused;
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
  int count = atoi(argv[1]);
  pthread_t threads[count];
  double started = now();
  for (int i = 0; i < count; i++) pthread_create(&threads[i], NULL, spin, NULL);
  for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
  printf("%f\n", 2.0 * LANES * CHAINS * STEPS * count / (now() - started) / 1e9);
}
