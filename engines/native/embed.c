// From JavaScript strings to their embeddings in one call, with no UTF-32 in between.
#include "binding.h"

enum { UTF16_UNITS = 1 << 16 };

// Texts end to end, and where each token starts.
typedef struct {
  uint16_t *units;
  uint32_t *starts;
  size_t length, tokens;
  size_t units_room, starts_room;
} cut_text;

// Makes room for `wanted` items of `size` bytes, keeping those that are there.
static bool reserve(void **items, size_t *room, size_t wanted, size_t size) {
  if (wanted <= *room) return true;
  if (wanted < 2 * *room) wanted = 2 * *room;
  void *larger = realloc(*items, wanted * size);
  if (!larger) return false;
  *items = larger;
  *room = wanted;
  return true;
}

static bool has_surrogate(const uint16_t *units, size_t length) {
  uint16_t found = 0; // with no early exit, so that the loop is vectorized
  for (size_t i = 0; i < length; i++) found |= (units[i] & 0xf800) == 0xd800;
  return found;
}

// Where the token that starts at `at` ends. It follows `fitText` in pipeline/align.ts.
static size_t token_end(const uint16_t *units, size_t at, size_t end, const uint8_t *separators) {
  for (int characters = 0; characters < TK_FOLD_CHARACTERS && at < end; characters++) {
    uint16_t unit = units[at++];
    if (separators && separators[unit]) break;
    if (at < end && tk_is_pair(unit, units[at])) at++;
  }
  return at;
}

// Cuts the units from `at` to the end, which are one text.
static bool cut_tokens(cut_text *text, size_t at, const uint8_t *separators) {
  size_t end = text->length;
  size_t most = separators ? end - at : (end - at) / TK_FOLD_CHARACTERS + 1;
  if (!reserve((void **)&text->starts, &text->starts_room, text->tokens + most + 1, sizeof(uint32_t)))
    return false;
  bool even = !separators && !has_surrogate(text->units + at, end - at);
  while (at < end) {
    text->starts[text->tokens++] = (uint32_t)at;
    at = even ? at + TK_FOLD_CHARACTERS : token_end(text->units, at, end, separators);
  }
  text->starts[text->tokens] = (uint32_t)end;
  return true;
}

static const char *add_text(napi_env env, cut_text *text, napi_value string, napi_value table) {
  size_t length;
  if (napi_get_value_string_utf16(env, string, NULL, 0, &length) != napi_ok)
    return "texts must be a list of strings";
  size_t start = text->length;
  if (length >= UINT32_MAX - start) return "the texts are too long for one call";
  // Node-API writes a terminator.
  if (!reserve((void **)&text->units, &text->units_room, start + length + 1, sizeof(uint16_t)))
    return "out of memory";
  if (napi_get_value_string_utf16(env, string, text->units + start, length + 1, &length) != napi_ok)
    return "out of memory";
  text->length += length;

  void *separators = NULL;
  size_t entries;
  if (table && !(get_array(env, table, napi_uint8_array, &separators, &entries) && entries == UTF16_UNITS)) {
    return "separators must be null, or a Uint8Array with an entry for each UTF-16 unit";
  }
  return cut_tokens(text, start, separators) ? NULL : "out of memory";
}

static const char *add_texts(napi_env env, cut_text *text, napi_value list, napi_value table) {
  uint32_t count;
  napi_valuetype type;
  if (napi_get_array_length(env, list, &count) != napi_ok) return "texts must be a list of strings";
  if (napi_typeof(env, table, &type) == napi_ok && type == napi_null) table = NULL;
  for (uint32_t i = 0; i < count; i++) {
    napi_value string;
    if (napi_get_element(env, list, i, &string) != napi_ok) return "texts must be a list of strings";
    const char *error = add_text(env, text, string, table);
    if (error) return error;
  }
  return NULL;
}

napi_value tk_embed_sync(napi_env env, napi_callback_info info) {
  napi_value arguments[5];
  size_t given = 5;
  if (napi_get_cb_info(env, info, &given, arguments, NULL, NULL) != napi_ok) return NULL;
  tk_handle *owner = tk_get_live_handle(env, arguments[0]);
  if (!owner) return NULL;
  if (!owner->network->fold) return fail(env, "only a fold embeds text");

  owner->calls++; // a getter could release the network
  cut_text text = {0};
  const char *error = add_texts(env, &text, arguments[1], arguments[2]);
  tk_task task = {owner->network, .tokens = text.tokens, .input = text.units, .starts = text.starts};
  if (!error) error = tk_set_targets(env, &task, arguments[3], arguments[4], NULL);
  if (!error) error = tk_run_now(owner, &task);
  free(task.output);
  free(text.units);
  free(text.starts);
  owner->calls--;
  tk_free_if_unused(owner);
  return error ? fail(env, error) : NULL;
}
