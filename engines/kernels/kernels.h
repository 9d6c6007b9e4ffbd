// The arithmetic, compiled once for each instruction set. A row's result never depends on the other rows.
#ifndef TOKUN_KERNELS_H
#define TOKUN_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
  TK_DIM = 256,   // floats in a row
  TK_BYTES = 256, // values of a byte
  TK_PLANES = 17, // values of a character's second byte
  TK_MAX_TOKEN_BYTES = 1024,
  TK_FOLD_CHARACTERS = 16,
  TK_CHARACTER_ROWS = TK_PLANES + 2 * TK_BYTES, // of a fold's table
};

#define TK_NORM_EPSILON 1e-6f

static inline bool tk_is_pair(uint16_t high, uint16_t low) {
  return (high & 0xfc00) == 0xd800 && (low & 0xfc00) == 0xdc00;
}

// A Dense layer, its kernel cut into panels of `panel` columns: [outputs / panel][inputs][panel].
typedef struct {
  size_t inputs, outputs;
  float *kernel, *bias;
} tk_dense;

typedef struct {
  float gamma[TK_DIM], beta[TK_DIM];
} tk_norm;

typedef enum { TK_FLOAT32, TK_FLOAT16, TK_INT8 } tk_dtype;

// Where one embedding goes.
typedef struct {
  void *values;
  tk_dtype dtype;
} tk_target;

// Proved weights, as model/fold/fold.ts describes them. Up to `table`, it is laid out as its parameters are.
typedef struct {
  float base[TK_DIM], plane_words[TK_PLANES * 3], third_words[TK_BYTES * 6], fourth_words[TK_BYTES * 7],
      reach;
  // An embedding is `base` plus a row for each byte that is not 0.
  float *table; // [TK_FOLD_CHARACTERS, TK_CHARACTER_ROWS, TK_DIM]
  tk_dense decoder;
} tk_fold;

typedef struct {
  const char *name;
  size_t panel;
  // y = x * kernel + bias, then GELU if asked. x: [rows, inputs], y: [rows, outputs].
  void (*dense)(const tk_dense *layer, const float *x, size_t rows, bool gelu, float *y);
  // y[r] = GELU(bias + the sum of table[p][bytes[r][p]] over the p whose byte is not 0).
  // bytes: [rows, group], y: [rows, TK_DIM].
  void (*lookup)(const float *table, const float *bias, size_t group, const uint8_t *bytes, size_t rows,
                 float *y);
  // LayerNorm, in place. x: [rows, TK_DIM].
  void (*normalize)(const tk_norm *norm, float *x, size_t rows);
  // The first index of the largest score, or 0 if all are NaN. `count` is a multiple of `panel`.
  uint8_t (*argmax)(const float *scores, size_t count);
  // Stores (x - mean) / scale, rounded just as pipeline/dtypes.ts does it.
  void (*emit)(const float *x, const float *mean, float scale, double int8_step, tk_target target);
  // Encodes by a fold, and stores as `emit` does. False if the bytes are not code points.
  bool (*sum_rows)(const tk_fold *fold, const uint8_t *bytes, size_t tokens, const tk_target *targets,
                   double int8_step);
  // The very same sums, straight from UTF-16. Token i is the units from starts[i] to starts[i + 1], which
  // hold at most TK_FOLD_CHARACTERS characters.
  void (*sum_text)(const tk_fold *fold, const uint16_t *units, const uint32_t *starts, size_t tokens,
                   const tk_target *targets, double int8_step);
  // Codes [tokens, TK_DIM] to bytes. A token beyond the fold's reach gets a first byte of 1.
  void (*pick_bytes)(const tk_fold *fold, const float *codes, size_t tokens, uint8_t *bytes);
} tk_kernels;

// The kernels that this CPU can run, fastest first. NULL past the last.
const tk_kernels *tk_supported_kernels(size_t index);

#endif
