// The WebAssembly module's host and exports. It has no C library and no threads: each thread has an instance.
#include "network.h"

#define EXPORT(name) __attribute__((export_name(name)))

enum { PAGE = 65536 };

extern const tk_kernels tk_wasm;
extern char __heap_base;

static size_t top, last; // memory is a stack, and only its last block can be freed

EXPORT("allocate") void *tk_allocate(size_t size) {
  size_t start = tk_round_up(top ? top : (size_t)&__heap_base, 64);
  if (size > INT32_MAX - start) return NULL;
  size_t pages = (start + size) / PAGE + 1, present = __builtin_wasm_memory_size(0);
  if (pages > present && __builtin_wasm_memory_grow(0, pages - present) == SIZE_MAX) return NULL;
  top = start + size;
  return (void *)(last = start);
}

void tk_free(void *memory) {
  if (memory && (size_t)memory == last) top = last;
}

tk_pool *tk_pool_create(size_t threads) { return tk_allocate(1); }
void tk_pool_run(tk_pool *pool, size_t threads, void (*work)(void *), void *task) { work(task); }
void tk_pool_free(tk_pool *pool) {}

EXPORT("create") tk_network *create(const int32_t *groups, size_t blocks, const float *parameters, size_t count) {
  const char *error;
  return tk_network_create(groups, blocks, parameters, count, &tk_wasm, 1, &error);
}

// `targets` is room for 8 bytes a token.
EXPORT("encode")
bool encode(const tk_network *network, const uint8_t *bytes, size_t tokens, float *embeddings, tk_target *targets) {
  for (size_t i = 0; i < tokens; i++) targets[i] = (tk_target){embeddings + i * TK_DIM, TK_FLOAT32};
  return tk_encode(network, bytes, tokens, targets, 1);
}

EXPORT("decode") bool decode(const tk_network *network, const float *embeddings, size_t tokens, uint8_t *bytes) {
  return tk_decode(network, embeddings, tokens, bytes);
}
