// The float32 kernels. The build compiles this for each instruction set, whose name is TK_ISA.
#include "kernels.h"
#include "vector.h"

enum {
  PANEL = TK_LANES * TK_VECTORS,
  DEPTH = TK_DEPTH, // inputs taken at a time, so that their part of a panel stays in the L1 cache
  PART = DEPTH * PANEL,
};

// The erf form, as max(x, 0) - |x| P(-|x|), where P is the normal distribution function. Its 16th root is
// smooth enough for a short minimax polynomial, and the result is within 2.4e-7. Past 6, the tail is 1e-8.
INLINE vec gelu_of(vec x) {
  vec size = smaller(magnitude(x), splat(6));
  vec root = size * 5.61011404e-07f - 7.49280434e-06f;
  root = root * size - 7.37539312e-06f;
  root = root * size + 0.00059704599f;
  root = root * size - 0.00127247185f;
  root = root * size - 0.0178488288f;
  root = root * size - 0.047755599f;
  root = root * size + 0.957603395f;
  UNROLL for (int i = 0; i < 4; i++) root *= root;
  return larger(x, splat(0)) - size * root;
}

// Adds DEPTH inputs' products to `count` rows of one panel. Each sum takes its terms in order, whatever
// the count, which is why a token's result does not depend on its batch. It fetches ahead from `next`.
INLINE void multiply_block(int count, const float *x, size_t inputs, const float *panel, const float *next,
                           const float *start, size_t start_stride, float *y, size_t outputs) {
  vec sums[TK_ROWS][TK_VECTORS];
  UNROLL for (int r = 0; r < count; r++) {
    UNROLL for (int v = 0; v < TK_VECTORS; v++) sums[r][v] = load(start + r * start_stride + v * TK_LANES);
  }
  for (size_t k = 0; k < DEPTH; k++) {
    vec weights[TK_VECTORS];
    __builtin_prefetch(next + k * (PANEL / 8), 0, 2);
    UNROLL for (int v = 0; v < TK_VECTORS; v++) weights[v] = load(panel + k * PANEL + v * TK_LANES);
    UNROLL for (int r = 0; r < count; r++) {
      vec input = splat(x[r * inputs + k]);
      UNROLL for (int v = 0; v < TK_VECTORS; v++) sums[r][v] += input * weights[v];
    }
  }
  UNROLL for (int r = 0; r < count; r++) {
    UNROLL for (int v = 0; v < TK_VECTORS; v++) store(y + r * outputs + v * TK_LANES, sums[r][v]);
  }
}

static void dense(const tk_dense *layer, const float *x, size_t rows, bool gelu, float *y) {
  size_t inputs = layer->inputs, outputs = layer->outputs;
  const float *panel = layer->kernel;
  for (size_t column = 0; column < outputs; column += PANEL) {
    for (size_t k = 0; k < inputs; k += DEPTH, panel += PART) {
      // Each block of rows fetches an eighth of the next part of the kernel.
#define BLOCK(count, row)                                                                                    \
  multiply_block(count, x + row * inputs + k, inputs, panel, panel + PART + row / TK_ROWS % 8 * (PART / 8),  \
                 k ? y + row * outputs + column : layer->bias + column, k ? outputs : 0,                     \
                 y + row * outputs + column, outputs)
      FOR_BLOCKS_OF_ROWS(rows, BLOCK);
#undef BLOCK
    }
  }
  for (size_t i = 0; gelu && i < rows * outputs; i += TK_LANES) store(y + i, gelu_of(load(y + i)));
}

// y = start + the entries, in order.
INLINE void add_rows(const float *start, const float *const *entries, size_t count, float *y) {
  enum { SUMS = TK_LANES == 16 ? 16 : 8 };
  for (size_t column = 0; column < TK_DIM; column += SUMS * TK_LANES) {
    vec sums[SUMS];
    UNROLL for (int v = 0; v < SUMS; v++) sums[v] = load(start + column + v * TK_LANES);
    for (size_t i = 0; i < count; i++) {
      UNROLL for (int v = 0; v < SUMS; v++) sums[v] += load(entries[i] + column + v * TK_LANES);
    }
    UNROLL for (int v = 0; v < SUMS; v++) store(y + column + v * TK_LANES, sums[v]);
  }
}

static void lookup(const float *table, const float *bias, size_t group, const uint8_t *bytes, size_t rows,
                   float *y) {
  const float *entries[TK_MAX_TOKEN_BYTES];
  for (size_t row = 0; row < rows; row++, bytes += group, y += TK_DIM) {
    size_t count = 0;
    for (size_t position = 0; position < group; position++) {
      entries[count] = table + (position * TK_BYTES + bytes[position]) * TK_DIM;
      count += bytes[position] != 0;
    }
    add_rows(bias, entries, count, y);
    for (int i = 0; i < TK_DIM; i += TK_LANES) store(y + i, gelu_of(load(y + i)));
  }
}

static void normalize(const tk_norm *norm, float *x, size_t rows) {
  for (size_t row = 0; row < rows; row++, x += TK_DIM) {
    vec sums[2] = {0}, squares[2] = {0};
    UNROLL for (int i = 0; i < TK_DIM / TK_LANES; i++) sums[i % 2] += load(x + i * TK_LANES);
    float mean = sum_lanes(sums[0] + sums[1]) / TK_DIM;
    UNROLL for (int i = 0; i < TK_DIM / TK_LANES; i++) {
      vec centered = load(x + i * TK_LANES) - mean;
      squares[i % 2] += centered * centered;
    }
    float scale = 1 / __builtin_sqrtf(sum_lanes(squares[0] + squares[1]) / TK_DIM + TK_NORM_EPSILON);
    for (int i = 0; i < TK_DIM; i += TK_LANES) {
      store(x + i, (load(x + i) - mean) * scale * load(norm->gamma + i) + load(norm->beta + i));
    }
  }
}

static uint8_t argmax(const float *scores, size_t count) {
  vec best = splat(-__builtin_inff());
  ivec starts = {0}; // where each lane's best vector starts
  for (int32_t i = 0; i < (int32_t)count; i += TK_LANES) {
    ivec better = load(scores + i) > best;
    best = choose(better, load(scores + i), best);
    starts = (better & i) | (~better & starts);
  }
  float top = largest_lane(best);
  int32_t first = INT32_MAX;
  UNROLL for (int lane = 0; lane < TK_LANES; lane++) {
    int32_t index = best[lane] == top ? starts[lane] + lane : INT32_MAX;
    first = index < first ? index : first;
  }
  return (uint8_t)first;
}

// The bits of the nearest float16s, ties to even, saturating.
INLINE uvec half_bits(vec x) {
  vec size = smaller(magnitude(x), splat(65504));
  uvec rebiased = (uvec)size - ((127 - 15) << 23);
  uvec normal = (rebiased + 0xfff + (rebiased >> 13 & 1)) >> 13;
  uvec subnormal = (uvec)(size + 0.5f) - 0x3f000000; // floats near 0.5 are 2^-24 apart, as these are
  return ((uvec)x >> 16 & 0x8000) | (uvec)choose(size < 0x1p-14f, (vec)subnormal, (vec)normal);
}

// For a float16 or int8 target. A float32 one is written directly.
INLINE void round_row(const float *row, double int8_step, tk_target target) {
  typedef uint16_t halves __attribute__((vector_size(TK_LANES * 2), aligned(2), may_alias));
  if (target.dtype == TK_FLOAT16) {
    for (int i = 0; i < TK_DIM / TK_LANES; i++) {
      ((halves *)target.values)[i] = __builtin_convertvector(half_bits(load(row + i * TK_LANES)), halves);
    }
  } else if (target.dtype == TK_INT8) {
    vec peaks = {0};
    UNROLL for (int i = 0; i < TK_DIM; i += TK_LANES) peaks = larger(magnitude(load(row + i)), peaks);
    float fitting = 127 / largest_lane(peaks), usual = (float)(1 / int8_step);
    float factor = fitting > 0 && fitting < usual ? fitting : usual;
    // Clamping also keeps the product from being fused with the sum. From above 0, the cast rounds down.
    _Alignas(64) int32_t steps[TK_DIM];
    UNROLL for (int i = 0; i < TK_DIM; i += TK_LANES) {
      vec value = larger(smaller(load(row + i) * factor, splat(127)), splat(-127));
      *(ivec *)(steps + i) = __builtin_convertvector(value + 128.5f, ivec) - 128;
    }
    for (int i = 0; i < TK_DIM; i++) ((int8_t *)target.values)[i] = (int8_t)steps[i];
  }
}

static void emit(const float *x, const float *mean, float scale, double int8_step, tk_target target) {
  float row[TK_DIM], *values = target.dtype == TK_FLOAT32 ? target.values : row, inverse = 1 / scale;
  for (int i = 0; i < TK_DIM; i += TK_LANES) store(values + i, (load(x + i) - load(mean + i)) * inverse);
  round_row(row, int8_step, target);
}

#include "fold-kernels.h"

#define DEFINE_KERNELS(isa)                                                                                  \
  const tk_kernels tk_##isa = {#isa,   PANEL, dense,    lookup,   normalize,                                 \
                               argmax, emit,  sum_rows, sum_text, pick_bytes}
#define EXPAND_AND_DEFINE(isa) DEFINE_KERNELS(isa)
EXPAND_AND_DEFINE(TK_ISA);
