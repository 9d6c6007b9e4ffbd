// Encoding and decoding. Threads take the tokens a tile at a time, each through every layer.
#include "network.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

// Tokens in a tile: enough to reuse each weight, few enough for the activations to stay in cache.
enum { TILE = 8 * TK_ROW_STEP };

typedef struct task {
  const tk_network *network;
  void (*run_tile)(const struct task *task, size_t first, size_t count, float *scratch);
  const void *input;
  void *output;
  size_t tokens;
  size_t buffers, buffer_size; // the scratch space of one thread, in floats
  atomic_size_t next;
} task;

static size_t rows_per_token(const tk_network *network) { return network->token_bytes / network->groups[0]; }

static void swap(float **a, float **b) {
  float *first = *a;
  *a = *b;
  *b = first;
}

static void encode_tile(const task *task, size_t first, size_t count, float *scratch) {
  const tk_network *network = task->network;
  const tk_kernels *kernels = network->kernels;
  const uint8_t *bytes = (const uint8_t *)task->input + first * network->token_bytes;
  float *x = scratch, *y = x + task->buffer_size;

  size_t filled = count * rows_per_token(network);
  size_t rows = tk_round_up(count, TK_ROW_STEP) * rows_per_token(network);
  kernels->lookup(network->table, network->table_bias, network->groups[0], bytes, filled, x);
  memset(x + filled * TK_DIM, 0, (rows - filled) * TK_DIM * sizeof(float));

  for (size_t i = 1; i < network->blocks; i++) {
    kernels->normalize(&network->encoder[i].norm, x, rows);
    rows /= network->groups[i]; // [rows, 256] is read as [rows / group, group * 256]
    kernels->dense(&network->encoder[i].dense, x, rows, true, y);
    swap(&x, &y);
  }

  float *embedding = (float *)task->output + first * TK_DIM, inverse = 1 / network->scale;
  for (size_t token = 0; token < count; token++, x += TK_DIM, embedding += TK_DIM) {
    for (size_t i = 0; i < TK_DIM; i++) embedding[i] = (x[i] - network->mean[i]) * inverse;
  }
}

static void decode_tile(const task *task, size_t first, size_t count, float *scratch) {
  const tk_network *network = task->network;
  const tk_kernels *kernels = network->kernels;
  const float *embeddings = (const float *)task->input + first * TK_DIM;
  float *x = scratch, *y = x + task->buffer_size, *scores = y + task->buffer_size;

  size_t rows = tk_round_up(count, TK_ROW_STEP);
  for (size_t at = 0; at < count * TK_DIM; at += TK_DIM) {
    for (size_t i = 0; i < TK_DIM; i++) x[at + i] = embeddings[at + i] * network->scale + network->mean[i];
  }
  memset(x + count * TK_DIM, 0, (rows - count) * TK_DIM * sizeof(float));

  for (size_t i = 0; i + 1 < network->blocks; i++) {
    const tk_block *block = &network->decoder[i];
    kernels->dense(&block->dense, x, rows, true, y);
    rows *= block->dense.outputs / TK_DIM; // [rows, group * 256] is read as [rows * group, 256]
    kernels->normalize(&block->norm, y, rows);
    swap(&x, &y);
  }

  size_t group = network->groups[0], filled = count * rows_per_token(network);
  uint8_t *bytes = (uint8_t *)task->output + first * network->token_bytes;
  rows = tk_round_up(filled, TK_ROW_STEP);
  memset(bytes, 0, filled * group);
  for (size_t position = 0; position < group; position++) {
    if (position % 4 == 0) continue;
    const tk_dense *head = position % 4 == 1 ? &network->plane_head : &network->head;
    kernels->dense(&network->byte_layers[position], x, rows, true, y);
    kernels->normalize(&network->byte_norm, y, rows);
    kernels->dense(head, y, rows, false, scores);
    for (size_t row = 0; row < filled; row++) {
      bytes[row * group + position] = kernels->argmax(scores + row * head->outputs, head->outputs);
    }
  }
}

static void run_tiles(void *argument) {
  task *task = argument;
  float *scratch = tk_allocate(task->buffers * task->buffer_size);
  if (!scratch) return; // the other threads may still manage
  for (size_t first; (first = atomic_fetch_add(&task->next, TILE)) < task->tokens;) {
    size_t left = task->tokens - first;
    task->run_tile(task, first, left < TILE ? left : TILE, scratch);
  }
  free(scratch);
}

static bool run(task *task) {
  if (task->tokens == 0) return true;
  task->buffer_size = TILE * rows_per_token(task->network) * TK_DIM;
  tk_pool_run(task->network->pool, (task->tokens + TILE - 1) / TILE, run_tiles, task);
  return atomic_load(&task->next) >= task->tokens;
}

bool tk_encode(const tk_network *network, const uint8_t *bytes, size_t tokens, float *embeddings) {
  return run(&(task){network, encode_tile, bytes, embeddings, tokens, .buffers = 2});
}

bool tk_decode(const tk_network *network, const float *embeddings, size_t tokens, uint8_t *bytes) {
  return run(&(task){network, decode_tile, embeddings, bytes, tokens, .buffers = 3});
}
