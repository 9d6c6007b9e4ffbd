// Encoding and decoding. Threads take the tokens a tile at a time, each through every layer.
#include "network.h"

enum {
  TILE = 48,     // the most tokens in a tile: enough to reuse each weight, few enough to stay in cache
  MIN_TILE = 16, // fewer are not worth waking a thread for
};

typedef struct {
  float *x, *y, *scores; // each [rows, TK_DIM]
} scratch;

static size_t rows_per_token(const tk_network *network) {
  return network->fold ? 1 : network->token_bytes / network->groups[0];
}

static void swap(scratch *space) {
  float *x = space->x;
  space->x = space->y;
  space->y = x;
}

static void encode_tile(const tk_task *task, size_t first, size_t count, scratch space) {
  const tk_network *network = task->network;
  const tk_kernels *kernels = network->kernels;
  const uint8_t *bytes = (const uint8_t *)task->input + first * network->token_bytes;

  size_t rows = count * rows_per_token(network);
  kernels->lookup(network->table, network->table_bias, network->groups[0], bytes, rows, space.x);
  for (size_t i = 1; i < network->blocks; i++) {
    kernels->normalize(&network->encoder[i].norm, space.x, rows);
    rows /= network->groups[i]; // [rows, 256] is read as [rows / group, group * 256]
    kernels->dense(&network->encoder[i].dense, space.x, rows, true, space.y);
    swap(&space);
  }

  const tk_target *targets = (const tk_target *)task->output + first;
  for (size_t i = 0; i < count; i++) {
    kernels->emit(space.x + i * TK_DIM, network->mean, network->scale, task->int8_step, targets[i]);
  }
}

static void decode_tile(const tk_task *task, size_t first, size_t count, scratch space) {
  const tk_network *network = task->network;
  const tk_kernels *kernels = network->kernels;
  const float *embeddings = (const float *)task->input + first * TK_DIM;
  for (size_t at = 0; at < count * TK_DIM; at += TK_DIM) {
    for (size_t i = 0; i < TK_DIM; i++)
      space.x[at + i] = embeddings[at + i] * network->scale + network->mean[i];
  }

  size_t rows = count;
  for (size_t i = 0; i + 1 < network->blocks; i++) {
    const tk_block *block = &network->decoder[i];
    kernels->dense(&block->dense, space.x, rows, true, space.y);
    rows *= block->dense.outputs / TK_DIM; // [rows, group * 256] is read as [rows * group, 256]
    kernels->normalize(&block->norm, space.y, rows);
    swap(&space);
  }

  size_t group = network->groups[0];
  uint8_t *bytes = (uint8_t *)task->output + first * network->token_bytes;
  __builtin_memset(bytes, 0, rows * group);
  for (size_t position = 0; position < group; position++) {
    if (position % 4 == 0) continue;
    const tk_dense *head = position % 4 == 1 ? &network->plane_head : &network->head;
    kernels->dense(&network->byte_layers[position], space.x, rows, true, space.y);
    kernels->normalize(&network->byte_norm, space.y, rows);
    kernels->dense(head, space.y, rows, false, space.scores);
    for (size_t row = 0; row < rows; row++) {
      bytes[row * group + position] = kernels->argmax(space.scores + row * head->outputs, head->outputs);
    }
  }
}

static void fold_encode_tile(tk_task *task, size_t first, size_t count) {
  const tk_network *network = task->network;
  const tk_target *targets = (const tk_target *)task->output + first;
  if (task->starts) {
    network->kernels->sum_text(network->fold, task->input, task->starts + first, count, targets,
                               task->int8_step);
    return;
  }
  const uint8_t *bytes = (const uint8_t *)task->input + first * network->token_bytes;
  bool valid = network->kernels->sum_rows(network->fold, bytes, count, targets, task->int8_step);
  if (!valid) __atomic_store_n(&task->refused, true, __ATOMIC_RELAXED);
}

static void fold_decode_tile(const tk_task *task, size_t first, size_t count, scratch space) {
  const tk_network *network = task->network;
  const float *embeddings = (const float *)task->input + first * TK_DIM;
  uint8_t *bytes = (uint8_t *)task->output + first * network->token_bytes;
  network->kernels->dense(&network->fold->decoder, embeddings, count, false, space.x);
  network->kernels->pick_bytes(network->fold, space.x, count, bytes);
}

// Claims the next tile, and gives its size, which is 0 if none is left.
static size_t take_tile(tk_task *task, size_t *first) {
  *first = __atomic_fetch_add(&task->next, task->tile, __ATOMIC_RELAXED);
  if (*first >= task->tokens) return 0;
  size_t left = task->tokens - *first;
  return left < task->tile ? left : task->tile;
}

void tk_task_work(tk_task *task) {
  size_t first, count;
  if (task->network->fold && !task->decoding) {
    while ((count = take_tile(task, &first))) fold_encode_tile(task, first, count);
    return;
  }

  size_t floats = task->tile * rows_per_token(task->network) * TK_DIM;
  float *memory = tk_allocate(3 * floats * sizeof(float));
  if (!memory) return; // the other threads may still manage
  scratch space = {memory, memory + floats, memory + 2 * floats};
  while ((count = take_tile(task, &first))) {
    if (task->network->fold) fold_decode_tile(task, first, count, space);
    else if (task->decoding) decode_tile(task, first, count, space);
    else encode_tile(task, first, count, space);
  }
  tk_free(memory);
}

size_t tk_task_plan(tk_task *task, size_t threads) {
  size_t share = tk_round_up(task->tokens / threads + 1, MIN_TILE);
  task->tile = share < TILE ? share : TILE;
  task->next = 0;
  return (task->tokens + task->tile - 1) / task->tile;
}
