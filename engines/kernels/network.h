// The autoencoder, laid out for inference. Nothing here knows of Node.
#ifndef TOKUN_NETWORK_H
#define TOKUN_NETWORK_H

#include "kernels.h"
#include "allocate.h"

enum { TK_MAX_BLOCKS = 8 };

typedef struct {
  tk_norm norm;
  tk_dense dense;
} tk_block;

typedef struct {
  const tk_kernels *kernels;
  size_t blocks, groups[TK_MAX_BLOCKS], token_bytes;

  tk_fold *fold; // with one, there are no blocks, and all that follows is unused

  // The embedding and the first encoder block, as one table: [groups[0], TK_BYTES, TK_DIM].
  // Most bytes are 0, so the rows for 0 are in the bias, and have been taken from the others.
  float *table, table_bias[TK_DIM];
  tk_block encoder[TK_MAX_BLOCKS]; // from 1
  float mean[TK_DIM], scale;

  tk_block decoder[TK_MAX_BLOCKS]; // all but the last
  tk_dense *byte_layers;           // the last one's columns, for each byte of a group but a character's first
  tk_norm byte_norm;
  tk_dense head, plane_head; // plane_head scores only the TK_PLANES values of a character's second byte
} tk_network;

// `parameters` is as engines/blueprint.ts makes them: every tensor or, with no groups, a fold.
// Returns NULL and sets `error` if the arguments do not fit each other or memory runs out.
tk_network *tk_network_create(const int32_t *groups, size_t blocks, const float *parameters, size_t count,
                              const tk_kernels *kernels, const char **error);
void tk_network_free(tk_network *network);

typedef struct {
  const tk_network *network;
  bool decoding;
  size_t tokens;
  // Encoding: bytes [tokens, token_bytes] to a tk_target for each token. Decoding: floats [tokens, TK_DIM] to
  // bytes.
  const void *input;
  void *output;
  double int8_step;
  // If set, a fold encodes, and `input` is UTF-16 that is cut as `sum_text` takes it.
  const uint32_t *starts;

  size_t tile, next;
  bool refused; // a fold was given bytes that are not code points
} tk_task;

// Cuts a task into tiles for this many threads, and returns how many tiles that makes.
size_t tk_task_plan(tk_task *task, size_t threads);
// Does tiles until none is left to start. Any number of threads may call it at once.
void tk_task_work(tk_task *task);
// Once they have all returned. NULL if it succeeded.
static inline const char *tk_task_error(const tk_task *task) {
  return task->refused ? "the bytes must be code points" : task->next < task->tokens ? "out of memory" : NULL;
}

#endif
