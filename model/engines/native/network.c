// Turns a flat list of parameters into the layout that the kernels read.
#include "network.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

float *tk_allocate(size_t count) { return aligned_alloc(64, tk_round_up(count * sizeof(float), 64)); }

static const float *take(const float **cursor, size_t count) {
  const float *start = *cursor;
  *cursor += count;
  return start;
}

static void take_norm(const float **cursor, tk_norm *norm) {
  memcpy(norm->gamma, take(cursor, TK_DIM), sizeof norm->gamma);
  memcpy(norm->beta, take(cursor, TK_DIM), sizeof norm->beta);
}

// Packs the first `outputs` columns of a kernel whose rows are `stride` long. Columns added to fill the
// last panel score -infinity, so that argmax never picks one. Without `bias`, it is zero.
static bool pack(tk_dense *layer, size_t panel, const float *kernel, const float *bias, size_t inputs,
                 size_t outputs, size_t stride) {
  size_t padded = tk_round_up(outputs, panel);
  *layer = (tk_dense){inputs, padded, tk_allocate(inputs * padded), tk_allocate(padded)};
  if (!layer->kernel || !layer->bias) return false;
  float *packed = layer->kernel;
  for (size_t first = 0; first < padded; first += panel) {
    for (size_t k = 0; k < inputs; k++) {
      for (size_t c = first; c < first + panel; c++) *packed++ = c < outputs ? kernel[k * stride + c] : 0;
    }
  }
  for (size_t c = 0; c < padded; c++) layer->bias[c] = c >= outputs ? -INFINITY : bias ? bias[c] : 0;
  return true;
}

static bool take_dense(const float **cursor, tk_dense *layer, size_t panel, size_t inputs, size_t outputs) {
  const float *kernel = take(cursor, inputs * outputs);
  return pack(layer, panel, kernel, take(cursor, outputs), inputs, outputs, outputs);
}

static void free_dense(tk_dense *layer) {
  free(layer->kernel);
  free(layer->bias);
}

// Embedding, LayerNorm and the first Dense depend only on a byte and its position, so they are computed
// here, once, for every such pair.
static bool fold_table(tk_network *network, const float **cursor) {
  const tk_kernels *kernels = network->kernels;
  const size_t entries = TK_BYTES * TK_DIM, rows = tk_round_up(TK_BYTES, TK_ROW_STEP);
  float *normalized = calloc(2 * rows * TK_DIM, sizeof(float));
  network->table = tk_allocate(network->groups[0] * entries);
  bool ok = normalized && network->table;
  if (ok) {
    tk_norm norm;
    memcpy(normalized, take(cursor, entries), entries * sizeof(float));
    take_norm(cursor, &norm);
    kernels->normalize(&norm, normalized, TK_BYTES);
  }
  for (size_t position = 0; ok && position < network->groups[0]; position++) {
    tk_dense slice;
    ok = pack(&slice, kernels->panel, take(cursor, TK_DIM * TK_DIM), NULL, TK_DIM, TK_DIM, TK_DIM);
    if (ok) {
      float *product = normalized + rows * TK_DIM;
      kernels->dense(&slice, normalized, rows, false, product);
      memcpy(network->table + position * entries, product, entries * sizeof(float));
    }
    free_dense(&slice);
  }
  if (ok) memcpy(network->table_bias, take(cursor, TK_DIM), sizeof network->table_bias);
  free(normalized);
  return ok;
}

static bool load_encoder(tk_network *network, const float **cursor) {
  if (!fold_table(network, cursor)) return false;
  for (size_t i = 1; i < network->blocks; i++) {
    tk_block *block = &network->encoder[i];
    take_norm(cursor, &block->norm);
    if (!take_dense(cursor, &block->dense, network->kernels->panel, network->groups[i] * TK_DIM, TK_DIM)) {
      return false;
    }
  }
  memcpy(network->mean, take(cursor, TK_DIM), sizeof network->mean);
  network->scale = *take(cursor, 1);
  return true;
}

static bool load_decoder(tk_network *network, const float **cursor) {
  size_t panel = network->kernels->panel, last = network->blocks - 1;
  for (size_t i = 0; i < last; i++) {
    tk_block *block = &network->decoder[i];
    if (!take_dense(cursor, &block->dense, panel, TK_DIM, network->groups[last - i] * TK_DIM)) return false;
    take_norm(cursor, &block->norm);
  }

  size_t group = network->groups[0], width = group * TK_DIM;
  const float *kernel = take(cursor, TK_DIM * width);
  const float *bias = take(cursor, width);
  network->byte_layers = calloc(group, sizeof(tk_dense));
  if (!network->byte_layers) return false;
  for (size_t position = 0; position < group; position++) {
    if (position % 4 == 0) continue;
    size_t first = position * TK_DIM;
    if (!pack(&network->byte_layers[position], panel, kernel + first, bias + first, TK_DIM, TK_DIM, width)) {
      return false;
    }
  }
  take_norm(cursor, &network->byte_norm);

  kernel = take(cursor, TK_DIM * TK_BYTES);
  bias = take(cursor, TK_BYTES);
  return pack(&network->head, panel, kernel, bias, TK_DIM, TK_BYTES, TK_BYTES) &&
         pack(&network->plane_head, panel, kernel, bias, TK_DIM, TK_PLANES, TK_BYTES);
}

static const char *check_arguments(const int32_t *groups, size_t blocks, size_t count, size_t threads) {
  if (threads < 1 || threads > TK_MAX_THREADS) return "threads must be from 1 to 1024";
  if (blocks < 1 || blocks > TK_MAX_BLOCKS) return "groups must list 1 to 8 sizes";
  if (groups[0] % 4 != 0) return "the first group must be whole characters";
  size_t token_bytes = 1;
  size_t expected = TK_BYTES * TK_DIM + (TK_DIM + 1) + (TK_DIM + 1) * TK_BYTES; // embedding, output, head
  for (size_t i = 0; i < blocks; i++) {
    if (groups[i] < 1 || (size_t)groups[i] > TK_MAX_TOKEN_BYTES / token_bytes) {
      return "groups must be positive, and multiply to at most 1024";
    }
    size_t width = (size_t)groups[i] * TK_DIM;
    token_bytes *= (size_t)groups[i];
    expected += 2 * (width * TK_DIM + 2 * TK_DIM) + TK_DIM + width; // kernel and norm each way, two biases
  }
  return count == expected ? NULL : "the number of parameters does not fit the groups";
}

tk_network *tk_network_create(const int32_t *groups, size_t blocks, const float *parameters, size_t count,
                              const tk_kernels *kernels, size_t threads, const char **error) {
  *error = check_arguments(groups, blocks, count, threads);
  if (*error) return NULL;

  tk_network *network = calloc(1, sizeof *network);
  if (network) {
    network->kernels = kernels;
    network->blocks = blocks;
    network->token_bytes = 1;
    for (size_t i = 0; i < blocks; i++) network->token_bytes *= network->groups[i] = (size_t)groups[i];
    network->pool = tk_pool_create(threads);
    if (network->pool && load_encoder(network, &parameters) && load_decoder(network, &parameters)) {
      return network;
    }
  }
  tk_network_free(network);
  *error = "out of memory";
  return NULL;
}

void tk_network_free(tk_network *network) {
  if (!network) return;
  tk_pool_free(network->pool);
  free(network->table);
  for (size_t i = 0; i < network->blocks; i++) {
    free_dense(&network->encoder[i].dense);
    free_dense(&network->decoder[i].dense);
  }
  for (size_t i = 0; network->byte_layers && i < network->groups[0]; i++) {
    free_dense(&network->byte_layers[i]);
  }
  free(network->byte_layers);
  free_dense(&network->head);
  free_dense(&network->plane_head);
  free(network);
}
