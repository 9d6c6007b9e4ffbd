// Turns a flat list of parameters into the layout that the kernels read.
#include "network.h"

static float *allocate_floats(size_t count) { return tk_allocate(count * sizeof(float)); }

static void *allocate_zeros(size_t size) {
  void *memory = tk_allocate(size);
  return memory ? __builtin_memset(memory, 0, size) : NULL;
}

static const float *take(const float **cursor, size_t count) {
  const float *start = *cursor;
  *cursor += count;
  return start;
}

static void take_norm(const float **cursor, tk_norm *norm) {
  __builtin_memcpy(norm->gamma, take(cursor, TK_DIM), sizeof norm->gamma);
  __builtin_memcpy(norm->beta, take(cursor, TK_DIM), sizeof norm->beta);
}

// Packs the first `outputs` columns of a kernel whose rows are `stride` long. Columns added to fill the
// last panel score -infinity, so that argmax never picks one. Without `bias`, it is zero.
static bool pack(tk_dense *layer, size_t panel, const float *kernel, const float *bias, size_t inputs,
                 size_t outputs, size_t stride) {
  size_t padded = tk_round_up(outputs, panel);
  *layer = (tk_dense){inputs, padded, allocate_floats((inputs + 1) * padded), NULL};
  if (!layer->kernel) return false;
  layer->bias = layer->kernel + inputs * padded;
  float *packed = layer->kernel;
  for (size_t first = 0; first < padded; first += panel) {
    for (size_t k = 0; k < inputs; k++) {
      for (size_t c = first; c < first + panel; c++) *packed++ = c < outputs ? kernel[k * stride + c] : 0;
    }
  }
  for (size_t c = 0; c < padded; c++) layer->bias[c] = c >= outputs ? -__builtin_inff() : bias ? bias[c] : 0;
  return true;
}

static bool take_dense(const float **cursor, tk_dense *layer, size_t panel, size_t inputs, size_t outputs) {
  const float *kernel = take(cursor, inputs * outputs);
  return pack(layer, panel, kernel, take(cursor, outputs), inputs, outputs, outputs);
}

// Embedding, LayerNorm and the first Dense depend only on a byte and its position, so they are computed
// here, once, for every such pair.
static bool load_table(tk_network *network, const float **cursor) {
  const tk_kernels *kernels = network->kernels;
  const size_t entries = TK_BYTES * TK_DIM, group = network->groups[0];
  network->table = allocate_floats(group * entries);
  float *normalized = allocate_floats(entries);
  bool ok = normalized && network->table;
  if (ok) {
    tk_norm norm;
    __builtin_memcpy(normalized, take(cursor, entries), entries * sizeof(float));
    take_norm(cursor, &norm);
    kernels->normalize(&norm, normalized, TK_BYTES);
    __builtin_memcpy(network->table_bias, *cursor + group * TK_DIM * TK_DIM, sizeof network->table_bias);
  }
  for (size_t position = 0; ok && position < group; position++) {
    tk_dense slice;
    float *rows = network->table + position * entries;
    ok = pack(&slice, kernels->panel, take(cursor, TK_DIM * TK_DIM), NULL, TK_DIM, TK_DIM, TK_DIM);
    if (ok) {
      kernels->dense(&slice, normalized, TK_BYTES, false, rows);
      for (size_t i = 0; i < TK_DIM; i++) network->table_bias[i] += rows[i];
      for (size_t i = TK_DIM; i < entries; i++) rows[i] -= rows[i % TK_DIM];
    }
    tk_free(slice.kernel);
  }
  take(cursor, TK_DIM); // the bias
  tk_free(normalized);
  return ok;
}

static bool load_encoder(tk_network *network, const float **cursor) {
  if (!load_table(network, cursor)) return false;
  for (size_t i = 1; i < network->blocks; i++) {
    tk_block *block = &network->encoder[i];
    take_norm(cursor, &block->norm);
    if (!take_dense(cursor, &block->dense, network->kernels->panel, network->groups[i] * TK_DIM, TK_DIM)) {
      return false;
    }
  }
  __builtin_memcpy(network->mean, take(cursor, TK_DIM), sizeof network->mean);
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
  network->byte_layers = allocate_zeros(group * sizeof(tk_dense));
  if (!network->byte_layers) return false;
  for (size_t position = 0; position < group; position++) {
    if (position % 4 == 0) continue;
    const float *columns = kernel + position * TK_DIM, *biases = bias + position * TK_DIM;
    if (!pack(&network->byte_layers[position], panel, columns, biases, TK_DIM, TK_DIM, width)) return false;
  }
  take_norm(cursor, &network->byte_norm);
  const float *head = take(cursor, TK_DIM * TK_BYTES);
  return pack(&network->head, panel, head, *cursor, TK_DIM, TK_BYTES, TK_BYTES) &&
         pack(&network->plane_head, panel, head, *cursor, TK_DIM, TK_PLANES, TK_BYTES);
}

enum {
  FOLD_HEAD = offsetof(tk_fold, reach) / sizeof(float) + 1,
  FOLD_PARAMETERS = FOLD_HEAD + TK_DIM * TK_DIM + (TK_DIM + 1) * TK_DIM,
};

// Makes one byte's rows of the table, and returns where the next byte's go. A row is the value's word times
// the byte's part of the encoder's kernel. Most bytes are 0, so the row for 0 goes in the base, and is taken
// from all.
static float *make_rows(const float *words, size_t values, size_t dims, const float **cursor, double *base,
                        float *rows) {
  const float *kernel = take(cursor, dims * TK_DIM);
  for (size_t j = 0; j < dims; j++) {
    for (size_t i = 0; i < TK_DIM; i++) base[i] += (double)words[j] * kernel[j * TK_DIM + i];
  }
  for (size_t value = 0; value < values; value++, rows += TK_DIM) {
    double row[TK_DIM] = {0};
    for (size_t j = 0; j < dims; j++) {
      double factor = (double)words[value * dims + j] - words[j];
      for (size_t i = 0; i < TK_DIM; i++) row[i] += factor * kernel[j * TK_DIM + i];
    }
    for (size_t i = 0; i < TK_DIM; i++) rows[i] = (float)row[i];
  }
  return rows;
}

static bool load_fold(tk_network *network, const float **cursor) {
  tk_fold *fold = network->fold = allocate_zeros(sizeof *fold);
  if (!fold) return false;
  fold->table = tk_allocate_table(TK_FOLD_CHARACTERS * TK_CHARACTER_ROWS * TK_DIM * sizeof(float));
  if (!fold->table) return false;
  network->token_bytes = 4 * TK_FOLD_CHARACTERS;
  __builtin_memcpy(fold, take(cursor, FOLD_HEAD), FOLD_HEAD * sizeof(float));

  double base[TK_DIM];
  for (size_t i = 0; i < TK_DIM; i++) base[i] = fold->base[i];
  float *rows = fold->table;
  for (size_t character = 0; character < TK_FOLD_CHARACTERS; character++) {
    rows = make_rows(fold->plane_words, TK_PLANES, 3, cursor, base, rows);
    rows = make_rows(fold->third_words, TK_BYTES, 6, cursor, base, rows);
    rows = make_rows(fold->fourth_words, TK_BYTES, 7, cursor, base, rows);
  }
  for (size_t i = 0; i < TK_DIM; i++) fold->base[i] = (float)base[i];
  return take_dense(cursor, &fold->decoder, network->kernels->panel, TK_DIM, TK_DIM);
}

static const char *check_arguments(const int32_t *groups, size_t blocks, size_t count) {
  if (blocks == 0 && count == FOLD_PARAMETERS) return NULL;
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
                              const tk_kernels *kernels, const char **error) {
  *error = check_arguments(groups, blocks, count);
  if (*error) return NULL;

  tk_network *network = allocate_zeros(sizeof *network);
  if (network) {
    network->kernels = kernels;
    network->blocks = blocks;
    network->token_bytes = 1;
    for (size_t i = 0; i < blocks; i++) network->token_bytes *= network->groups[i] = (size_t)groups[i];
    if (blocks == 0 ? load_fold(network, &parameters)
                    : load_encoder(network, &parameters) && load_decoder(network, &parameters)) {
      return network;
    }
  }
  tk_network_free(network);
  *error = "out of memory";
  return NULL;
}

void tk_network_free(tk_network *network) {
  if (!network) return;
  tk_free(network->table);
  for (size_t i = 0; i < network->blocks; i++) {
    tk_free(network->encoder[i].dense.kernel);
    tk_free(network->decoder[i].dense.kernel);
  }
  for (size_t i = 0; network->byte_layers && i < network->groups[0]; i++)
    tk_free(network->byte_layers[i].kernel);
  tk_free(network->byte_layers);
  tk_free(network->head.kernel);
  tk_free(network->plane_head.kernel);
  if (network->fold) {
    tk_free(network->fold->table);
    tk_free(network->fold->decoder.kernel);
    tk_free(network->fold);
  }
  tk_free(network);
}
