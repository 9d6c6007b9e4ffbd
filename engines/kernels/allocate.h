// All that the network needs of its host.
#ifndef TOKUN_ALLOCATE_H
#define TOKUN_ALLOCATE_H

#include <stddef.h>

static inline size_t tk_round_up(size_t value, size_t step) { return (value + step - 1) / step * step; }

// `tk_allocate` gives uninitialised bytes that start on a cache line, or NULL. `tk_allocate_table` does the
// same for megabytes that are read at random.
#ifdef __wasm__
void *tk_allocate(size_t size); // in wasm.c
void tk_free(void *memory);
static inline void *tk_allocate_table(size_t size) { return tk_allocate(size); }
#else
#include <stdlib.h>
#include <sys/mman.h>
static inline void *tk_allocate(size_t size) { return aligned_alloc(64, tk_round_up(size, 64)); }
static inline void tk_free(void *memory) { free(memory); }

// In small pages, nearly every row that is read would miss the TLB.
static inline void *tk_allocate_table(size_t size) {
  const size_t huge_page = 2 << 20;
  size = tk_round_up(size, huge_page);
  void *memory = aligned_alloc(huge_page, size);
#ifdef MADV_HUGEPAGE
  if (memory) madvise(memory, size, MADV_HUGEPAGE);
#endif
  return memory;
}
#endif

#endif
