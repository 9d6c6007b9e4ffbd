// Points each token at its row in the caller's typed arrays.
#include "binding.h"

static const char *const UNFIT = "outputs must be a list of typed arrays, with one row for each token";

// Adds the rows of one array, from `*token` on. False if it is of another type, or has too many.
static bool add_targets(napi_env env, napi_value array, tk_task *task, size_t *token) {
  napi_typedarray_type type;
  size_t length;
  void *data;
  if (napi_get_typedarray_info(env, array, &type, &length, &data, NULL, NULL) != napi_ok) return false;
  if (length % TK_DIM != 0 || length / TK_DIM > task->tokens - *token) return false;

  tk_dtype dtype;
  size_t value_size;
  switch (type) {
  case napi_float32_array:
    dtype = TK_FLOAT32;
    value_size = 4;
    break;
  case napi_uint16_array:
    dtype = TK_FLOAT16;
    value_size = 2;
    break;
  case napi_int8_array:
    dtype = TK_INT8;
    value_size = 1;
    break;
  default:
    return false;
  }
  tk_target *targets = task->output;
  for (size_t at = 0; at < length; at += TK_DIM) {
    targets[(*token)++] = (tk_target){(char *)data + at * value_size, dtype};
  }
  return true;
}

static const char *point_at(napi_env env, tk_task *task, napi_value list, napi_value *arrays, uint32_t count,
                            napi_value *kept) {
  // A getter could detach an earlier array, so no pointer is taken until every element has been read.
  if (kept && napi_create_array(env, kept) != napi_ok) return "out of memory";
  for (uint32_t i = 0; i < count; i++) {
    if (napi_get_element(env, list, i, &arrays[i]) != napi_ok) return UNFIT;
    if (kept && napi_set_element(env, *kept, i, arrays[i]) != napi_ok) return "out of memory";
  }
  size_t token = 0;
  for (uint32_t i = 0; i < count; i++) {
    if (!add_targets(env, arrays[i], task, &token)) return UNFIT;
  }
  return token == task->tokens ? NULL : UNFIT;
}

const char *tk_set_targets(napi_env env, tk_task *task, napi_value list, napi_value step, napi_value *kept) {
  if (napi_get_value_double(env, step, &task->int8_step) != napi_ok || !(task->int8_step > 0)) {
    return "the int8 step must be a positive number";
  }
  uint32_t count;
  if (napi_get_array_length(env, list, &count) != napi_ok || count > TK_MAX_LIST) return UNFIT;
  task->output = malloc(task->tokens * sizeof(tk_target) + 1);
  napi_value *arrays = malloc(count * sizeof(napi_value) + 1);
  const char *error =
      task->output && arrays ? point_at(env, task, list, arrays, count, kept) : "out of memory";
  free(arrays);
  return error;
}
