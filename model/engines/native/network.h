// The autoencoder, laid out for inference. Nothing here knows of Node.
#ifndef TOKUN_NETWORK_H
#define TOKUN_NETWORK_H

#include "kernels.h"
#include "platform.h"
#include "screen.h"

enum { TK_MAX_BLOCKS = 8, TK_MAX_THREADS = 1024, TK_PLANES = 17 };

typedef struct {
  tk_norm norm;
  tk_dense dense;
} tk_block;

typedef struct {
  tk_dense dense;
  tk_screen_head screen;
} tk_head;

// The last decoder block's columns for one byte of a group.
typedef struct {
  tk_dense dense;
  tk_screen_layer screen;
  const tk_head *head;
} tk_byte_layer;

typedef struct {
  const tk_kernels *kernels;
  tk_pool *pool;
  size_t threads, blocks, groups[TK_MAX_BLOCKS], token_bytes;

  // The embedding and the first encoder block, folded: [groups[0], TK_BYTES, TK_DIM].
  // Most bytes are 0, so the rows for 0 are in the bias, and have been taken from the others.
  float *table, table_bias[TK_DIM];
  tk_block encoder[TK_MAX_BLOCKS]; // from 1
  float mean[TK_DIM], scale;

  tk_block decoder[TK_MAX_BLOCKS]; // all but the last
  tk_byte_layer *byte_layers;      // for each byte of a group but a character's first
  tk_norm byte_norm;
  tk_head head, plane_head; // plane_head scores only the TK_PLANES values of a character's second byte
} tk_network;

// `parameters` is every tensor in the order of model/config.ts, with a categorical head.
// Returns NULL and sets `error` if the arguments do not fit each other or memory runs out.
tk_network *tk_network_create(const int32_t *groups, size_t blocks, const float *parameters, size_t count,
                              const tk_kernels *kernels, size_t threads, const char **error);
void tk_network_free(tk_network *network);

// bytes: [tokens, token_bytes], embeddings: [tokens, TK_DIM], targets: [tokens].
// False when out of memory. Thread-safe.
bool tk_encode(const tk_network *network, const uint8_t *bytes, size_t tokens, tk_target *targets,
               double int8_step);
bool tk_decode(const tk_network *network, const float *embeddings, size_t tokens, uint8_t *bytes);

#endif
