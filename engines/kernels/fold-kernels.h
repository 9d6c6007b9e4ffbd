// The fold's kernels: part of kernels.c. model/fold/fold.ts says what a fold is.

// The rows of the table that one token adds up. The spare place is for `list_character` to write past the
// end.
typedef const float *row_list[3 * TK_FOLD_CHARACTERS + 1];

// Lists a row for each byte that is not 0, with no branch for text to mispredict. Gives the new count.
INLINE size_t list_character(const tk_fold *fold, size_t position, uint32_t code_point, row_list rows,
                             size_t count) {
  const float *table = fold->table + position * TK_CHARACTER_ROWS * TK_DIM;
  uint32_t plane = code_point >> 16;
  uint32_t third = code_point >> 8 & 0xff;
  uint32_t fourth = code_point & 0xff;
  if (plane != 0) rows[count++] = table + plane * TK_DIM; // rare enough to predict
  rows[count] = table + (TK_PLANES + third) * TK_DIM;
  count += third != 0;
  rows[count] = table + (TK_PLANES + TK_BYTES + fourth) * TK_DIM;
  return count + (fourth != 0);
}

// Stores the sum at `target`. `next`, if not NULL, is fetched meanwhile, as it would otherwise be waited for.
INLINE void store_sum(const tk_fold *fold, row_list rows, size_t count, tk_target target,
                      const tk_target *next, double int8_step) {
  if (next && next->dtype == TK_FLOAT32) {
    UNROLL for (int i = 0; i < TK_DIM; i += 16) __builtin_prefetch((char *)next->values + 4 * i, 1);
  }
  _Alignas(64) float row[TK_DIM];
  add_rows(fold->base, rows, count, target.dtype == TK_FLOAT32 ? target.values : row);
  round_row(row, int8_step, target);
}

static bool sum_rows(const tk_fold *fold, const uint8_t *bytes, size_t tokens, const tk_target *targets,
                     double int8_step) {
  for (size_t token = 0; token < tokens; token++) {
    row_list rows;
    size_t count = 0;
    UNROLL for (size_t position = 0; position < TK_FOLD_CHARACTERS; position++, bytes += 4) {
      if (bytes[0] != 0 || bytes[1] >= TK_PLANES) return false;
      count =
          list_character(fold, position, (uint32_t)(bytes[1] << 16 | bytes[2] << 8 | bytes[3]), rows, count);
    }
    store_sum(fold, rows, count, targets[token], token + 1 < tokens ? &targets[token + 1] : NULL, int8_step);
  }
  return true;
}

// Whether a token's units are all from U+0001 to U+00FF, so that each is one row.
INLINE bool is_latin1(const uint16_t *units) {
  typedef uint64_t __attribute__((aligned(2), may_alias)) four_units;
  uint64_t high_bits = 0;
  UNROLL for (int i = 0; i < TK_FOLD_CHARACTERS; i += 4) {
    uint64_t four = *(const four_units *)(units + i);
    high_bits |= four | (four - 0x0001000100010001); // 0 less 1 has them too
  }
  return (high_bits & 0xff00ff00ff00ff00) == 0;
}

INLINE size_t list_token(const tk_fold *fold, const uint16_t *units, size_t length, row_list rows) {
  if (length == TK_FOLD_CHARACTERS && is_latin1(units)) {
    for (size_t position = 0; position < TK_FOLD_CHARACTERS; position++) {
      rows[position] =
          fold->table + (position * TK_CHARACTER_ROWS + TK_PLANES + TK_BYTES + units[position]) * TK_DIM;
    }
    return TK_FOLD_CHARACTERS;
  }
  size_t count = 0;
  for (size_t at = 0, position = 0; at < length; at++, position++) {
    uint32_t code_point = units[at];
    if (at + 1 < length && tk_is_pair(units[at], units[at + 1])) {
      code_point = 0x10000 + ((code_point & 0x3ff) << 10 | (units[++at] & 0x3ff));
    }
    count = list_character(fold, position, code_point, rows, count);
  }
  return count;
}

static void sum_text(const tk_fold *fold, const uint16_t *units, const uint32_t *starts, size_t tokens,
                     const tk_target *targets, double int8_step) {
  for (size_t token = 0; token < tokens; token++) {
    row_list rows;
    size_t count = list_token(fold, units + starts[token], starts[token + 1] - starts[token], rows);
    store_sum(fold, rows, count, targets[token], token + 1 < tokens ? &targets[token + 1] : NULL, int8_step);
  }
}

// Each lane is a token. It gets the first value whose word has the largest product with its code.
INLINE ivec nearest_word(const vec *code, const float *words, int values, int dims) {
  vec best = splat(-__builtin_inff());
  ivec winners = {0}, value = {0};
  _Pragma("GCC unroll 4") for (int i = 0; i < values; i++, words += dims, value += 1) {
    vec score = code[0] * words[0];
    UNROLL for (int j = 1; j < dims; j++) score += code[j] * words[j];
    winners = (ivec)choose_greater(score, best, (vec)value, (vec)winners);
    best = larger(score, best);
  }
  return winners;
}

static void pick_bytes(const tk_fold *fold, const float *codes, size_t tokens, uint8_t *bytes) {
  for (size_t first = 0; first < tokens; first += TK_LANES) {
    size_t count = tokens - first < TK_LANES ? tokens - first : TK_LANES;
    ivec near = ~(ivec){0};
    for (int character = 0; character < TK_FOLD_CHARACTERS; character++) {
      vec code[16] = {0};
      for (size_t lane = 0; lane < count; lane++) {
        UNROLL for (int j = 0; j < 16; j++) code[j][lane] =
            codes[(first + lane) * TK_DIM + character * 16 + j];
      }
      UNROLL for (int j = 0; j < 16; j++) near &= magnitude(code[j]) <= fold->reach; // a NaN is not
      ivec little_endian = nearest_word(code, fold->plane_words, TK_PLANES, 3) << 8 |
                           nearest_word(code + 3, fold->third_words, TK_BYTES, 6) << 16 |
                           (ivec)((uvec)nearest_word(code + 9, fold->fourth_words, TK_BYTES, 7) << 24);
      for (size_t lane = 0; lane < count; lane++) {
        int32_t four = little_endian[lane];
        __builtin_memcpy(bytes + ((first + lane) * TK_FOLD_CHARACTERS + character) * 4, &four, 4);
      }
    }
    for (size_t lane = 0; lane < count; lane++) bytes[(first + lane) * TK_FOLD_CHARACTERS * 4] = !near[lane];
  }
}
