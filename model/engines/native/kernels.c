// Written in GCC and Clang vector extensions. The build sets, for each instruction set:
//   TK_ISA      its name
//   TK_LANES    floats in a vector
//   TK_VECTORS  vectors across a panel, so that TK_ROW_STEP rows of them stay in registers
#include "kernels.h"

#include <math.h>

typedef float vec __attribute__((vector_size(TK_LANES * 4), aligned(4), may_alias));
typedef int32_t ivec __attribute__((vector_size(TK_LANES * 4)));
typedef uint32_t uvec __attribute__((vector_size(TK_LANES * 4)));

enum { PANEL = TK_LANES * TK_VECTORS };

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

INLINE vec load(const float *from) { return *(const vec *)from; }
INLINE void store(float *to, vec value) { *(vec *)to = value; }
INLINE vec splat(float value) { return value - (vec){0}; }
INLINE vec choose(ivec mask, vec yes, vec no) { return (vec)((mask & (ivec)yes) | (~mask & (ivec)no)); }

INLINE float sum_lanes(vec value) {
  float sums[4] = {0};
  UNROLL for (int i = 0; i < TK_LANES; i++) sums[i % 4] += value[i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// 2^x for x from -126 to 0: the whole part goes into the exponent, the rest through a Taylor series.
INLINE vec power_of_two(vec x) {
  vec rounded = x + 0x1.8p23f; // leaves the nearest integer in the low bits
  vec r = (x - (rounded - 0x1.8p23f)) * 0.69314718f;
  vec series = r * (1.f / 720) + 1.f / 120;
  series = series * r + 1.f / 24;
  series = series * r + 1.f / 6;
  series = series * r + 0.5f;
  series = series * r + 1;
  series = series * r + 1;
  return (vec)((uvec)series + ((uvec)rounded << 23));
}

// The erf form, as max(x, 0) - |x| erfc(|x| / sqrt 2) / 2, with erfc to 1.5e-7 by Abramowitz and Stegun's
// formula 7.1.26. Past 8 the tail is below 1e-14, and capping it there avoids slow subnormals.
INLINE vec gelu_of(vec x) {
  vec size = (vec)((ivec)x & INT32_MAX);
  size = choose(size < 8, size, splat(8));
  vec t = 1 / (size * (0.3275911f * 0.70710678f) + 1);
  vec series = t * 1.061405429f - 1.453152027f;
  series = series * t + 1.421413741f;
  series = series * t - 0.284496736f;
  series = series * t + 0.254829592f;
  vec tail = series * t * power_of_two(size * size * (-0.5f * 1.44269504f));
  return choose(x > 0, x, splat(0)) - 0.5f * size * tail;
}

static void apply_gelu(float *x, size_t count) {
  for (size_t i = 0; i < count; i += TK_LANES) store(x + i, gelu_of(load(x + i)));
}

// TK_ROW_STEP rows by one panel, summed in registers.
INLINE void multiply_block(const float *x, size_t inputs, const float *panel, const float *bias, float *y,
                           size_t outputs) {
  vec sums[TK_ROW_STEP][TK_VECTORS] = {0};
  for (size_t k = 0; k < inputs; k++) {
    vec weights[TK_VECTORS];
    UNROLL for (int v = 0; v < TK_VECTORS; v++) weights[v] = load(panel + k * PANEL + v * TK_LANES);
    UNROLL for (int r = 0; r < TK_ROW_STEP; r++) {
      vec input = splat(x[r * inputs + k]);
      UNROLL for (int v = 0; v < TK_VECTORS; v++) sums[r][v] += input * weights[v];
    }
  }
  UNROLL for (int r = 0; r < TK_ROW_STEP; r++) {
    UNROLL for (int v = 0; v < TK_VECTORS; v++) {
      store(y + r * outputs + v * TK_LANES, sums[r][v] + load(bias + v * TK_LANES));
    }
  }
}

static void dense(const tk_dense *layer, const float *x, size_t rows, bool gelu, float *y) {
  size_t inputs = layer->inputs, outputs = layer->outputs;
  for (size_t column = 0; column < outputs; column += PANEL) {
    for (size_t row = 0; row < rows; row += TK_ROW_STEP) {
      multiply_block(x + row * inputs, inputs, layer->kernel + column * inputs, layer->bias + column,
                     y + row * outputs + column, outputs);
    }
  }
  if (gelu) apply_gelu(y, rows * outputs);
}

static void lookup(const float *table, const float *bias, size_t group, const uint8_t *bytes, size_t rows,
                   float *y) {
  enum { SUMS = 8 };
  for (size_t row = 0; row < rows; row++, bytes += group, y += TK_DIM) {
    for (size_t column = 0; column < TK_DIM; column += SUMS * TK_LANES) {
      vec sums[SUMS] = {0};
      for (size_t position = 0; position < group; position++) {
        const float *entry = table + (position * TK_BYTES + bytes[position]) * TK_DIM + column;
        UNROLL for (int v = 0; v < SUMS; v++) sums[v] += load(entry + v * TK_LANES);
      }
      UNROLL for (int v = 0; v < SUMS; v++) {
        store(y + column + v * TK_LANES, sums[v] + load(bias + column + v * TK_LANES));
      }
    }
    apply_gelu(y, TK_DIM);
  }
}

static void normalize(const tk_norm *norm, float *x, size_t rows) {
  for (size_t row = 0; row < rows; row++, x += TK_DIM) {
    vec sum = {0}, squares = {0};
    for (int i = 0; i < TK_DIM; i += TK_LANES) sum += load(x + i);
    float mean = sum_lanes(sum) / TK_DIM;
    for (int i = 0; i < TK_DIM; i += TK_LANES) squares += (load(x + i) - mean) * (load(x + i) - mean);
    float scale = 1 / sqrtf(sum_lanes(squares) / TK_DIM + 1e-6f);
    for (int i = 0; i < TK_DIM; i += TK_LANES) {
      store(x + i, (load(x + i) - mean) * scale * load(norm->gamma + i) + load(norm->beta + i));
    }
  }
}

static uint8_t argmax(const float *scores, size_t count) {
  vec best = splat(-INFINITY);
  ivec starts = {0}; // where each lane's best vector starts
  for (int32_t i = 0; i < (int32_t)count; i += TK_LANES) {
    ivec better = load(scores + i) > best;
    best = choose(better, load(scores + i), best);
    starts = (better & i) | (~better & starts);
  }
  float top = best[0];
  UNROLL for (int lane = 1; lane < TK_LANES; lane++) top = best[lane] > top ? best[lane] : top;
  int32_t first = INT32_MAX;
  UNROLL for (int lane = 0; lane < TK_LANES; lane++) {
    int32_t index = best[lane] == top ? starts[lane] + lane : INT32_MAX;
    first = index < first ? index : first;
  }
  return (uint8_t)first;
}

#define DEFINE_KERNELS(isa) const tk_kernels tk_##isa = {#isa, PANEL, dense, lookup, normalize, argmax}
#define EXPAND_AND_DEFINE(isa) DEFINE_KERNELS(isa)
EXPAND_AND_DEFINE(TK_ISA);
