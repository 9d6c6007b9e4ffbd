// The arithmetic, compiled once for each instruction set.
#ifndef TOKUN_KERNELS_H
#define TOKUN_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
  TK_DIM = 256,   // floats in a row
  TK_BYTES = 256, // values of a byte
  // `dense` takes rows in multiples of this. Every row thus runs the same instructions, which is why a
  // token's result does not depend on its batch.
  TK_ROW_STEP = 6,
};

// A Dense layer, its kernel cut into panels of `panel` columns: [outputs / panel][inputs][panel].
typedef struct {
  size_t inputs, outputs;
  float *kernel, *bias;
} tk_dense;

typedef struct {
  float gamma[TK_DIM], beta[TK_DIM];
} tk_norm;

typedef struct {
  const char *name;
  size_t panel;
  // y = x * kernel + bias, then GELU if asked. x: [rows, inputs], y: [rows, outputs].
  void (*dense)(const tk_dense *layer, const float *x, size_t rows, bool gelu, float *y);
  // y[r] = GELU(bias + the sum over p of table[p][bytes[r][p]]). bytes: [rows, group], y: [rows, TK_DIM].
  void (*lookup)(const float *table, const float *bias, size_t group, const uint8_t *bytes, size_t rows,
                 float *y);
  // LayerNorm, in place. x: [rows, TK_DIM].
  void (*normalize)(const tk_norm *norm, float *x, size_t rows);
  // The first index of the largest score, or 0 if all are NaN. `count` is a multiple of `panel`.
  uint8_t (*argmax)(const float *scores, size_t count);
} tk_kernels;

// The kernels that this CPU can run, fastest first. NULL past the last.
const tk_kernels *tk_supported_kernels(size_t index);

#endif
