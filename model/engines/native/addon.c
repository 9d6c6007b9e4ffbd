// The Node-API binding. It checks every argument: addon.ts gives the signatures.
#define NAPI_VERSION 8
#include <node_api.h>

#include <stdlib.h>
#include <string.h>

#include "network.h"

// Counted on the JavaScript thread only. The network outlives `release` until its calls end.
typedef struct {
  tk_network *network;
  size_t calls;
  bool released, collected;
} handle;

typedef struct {
  handle *owner;
  bool decoding, ok;
  size_t tokens;
  void *input;  // a copy, since JavaScript may change or detach the original meanwhile
  void *output; // when encoding, a tk_target for each token
  double int8_step;
  napi_ref result; // keeps alive what `output` points into
  napi_deferred deferred;
  napi_async_work work;
} call;

static const napi_type_tag HANDLE_TAG = {0x746f6b756e2d6e65, 0x74776f726b2d7631};
static const size_t MAX_CALL_TOKENS = (size_t)1 << 20; // 1 GiB of embeddings
// So few take less time than handing them to another thread and back.
static const size_t MAX_INLINE_TOKENS = 4;

static napi_value fail(napi_env env, const char *message) {
  napi_throw_error(env, NULL, message); // does nothing if an exception is already pending
  return NULL;
}

static bool get_array(napi_env env, napi_value value, napi_typedarray_type wanted, void **data,
                      size_t *length) {
  napi_typedarray_type type;
  return napi_get_typedarray_info(env, value, &type, length, data, NULL, NULL) == napi_ok && type == wanted;
}

static handle *get_handle(napi_env env, napi_value value) {
  napi_valuetype type;
  bool tagged;
  void *data;
  if (napi_typeof(env, value, &type) != napi_ok || type != napi_external) return NULL;
  if (napi_check_object_type_tag(env, value, &HANDLE_TAG, &tagged) != napi_ok || !tagged) return NULL;
  return napi_get_value_external(env, value, &data) == napi_ok ? data : NULL;
}

static void free_if_unused(handle *owner) {
  if (!owner->released || owner->calls > 0) return;
  tk_network_free(owner->network);
  owner->network = NULL;
  if (owner->collected) free(owner);
}

static void collect(napi_env env, void *data, void *hint) {
  handle *owner = data;
  owner->released = owner->collected = true;
  free_if_unused(owner);
}

static napi_value list_kernels(napi_env env, napi_callback_info info) {
  napi_value names, name;
  if (napi_create_array(env, &names) != napi_ok) return fail(env, "out of memory");
  for (uint32_t i = 0; tk_supported_kernels(i); i++) {
    if (napi_create_string_utf8(env, tk_supported_kernels(i)->name, NAPI_AUTO_LENGTH, &name) != napi_ok ||
        napi_set_element(env, names, i, name) != napi_ok) {
      return fail(env, "out of memory");
    }
  }
  return names;
}

static const tk_kernels *get_kernels(napi_env env, napi_value value) {
  char name[32];
  if (napi_get_value_string_utf8(env, value, name, sizeof name, NULL) != napi_ok) return NULL;
  const tk_kernels *kernels;
  for (size_t i = 0; (kernels = tk_supported_kernels(i)) && strcmp(kernels->name, name) != 0;) i++;
  return kernels;
}

static napi_value create(napi_env env, napi_callback_info info) {
  napi_value arguments[4], external;
  size_t given = 4, blocks, count;
  void *groups, *parameters;
  int64_t threads;
  if (napi_get_cb_info(env, info, &given, arguments, NULL, NULL) != napi_ok) return NULL;
  if (!get_array(env, arguments[0], napi_int32_array, &groups, &blocks)) {
    return fail(env, "groups must be an Int32Array");
  }
  if (!get_array(env, arguments[1], napi_float32_array, &parameters, &count)) {
    return fail(env, "parameters must be a Float32Array");
  }
  const tk_kernels *kernels = get_kernels(env, arguments[2]);
  if (!kernels) return fail(env, "kernels must name an instruction set that this CPU has");
  if (napi_get_value_int64(env, arguments[3], &threads) != napi_ok) {
    return fail(env, "threads must be a number");
  }

  const char *error;
  tk_network *network =
      tk_network_create(groups, blocks, parameters, count, kernels, (size_t)threads, &error);
  if (!network) return fail(env, error);
  handle *owner = calloc(1, sizeof *owner);
  if (!owner || napi_create_external(env, owner, collect, NULL, &external) != napi_ok) {
    tk_network_free(network);
    free(owner);
    return fail(env, "out of memory");
  }
  owner->network = network;
  return napi_type_tag_object(env, external, &HANDLE_TAG) == napi_ok ? external : fail(env, "out of memory");
}

static napi_value release(napi_env env, napi_callback_info info) {
  napi_value argument;
  size_t given = 1;
  if (napi_get_cb_info(env, info, &given, &argument, NULL, NULL) != napi_ok) return NULL;
  handle *owner = get_handle(env, argument);
  if (!owner) return fail(env, "the first argument must be a network");
  owner->released = true;
  free_if_unused(owner);
  return NULL;
}

static void free_call(napi_env env, call *job) {
  if (job->work) napi_delete_async_work(env, job->work);
  if (job->result) napi_delete_reference(env, job->result);
  job->owner->calls--;
  free_if_unused(job->owner);
  free(job->input);
  if (!job->decoding) free(job->output);
  free(job);
}

static void execute(napi_env env, void *data) {
  call *job = data;
  const tk_network *network = job->owner->network;
  job->ok = job->decoding ? tk_decode(network, job->input, job->tokens, job->output)
                          : tk_encode(network, job->input, job->tokens, job->output, job->int8_step);
}

static void complete(napi_env env, napi_status status, void *data) {
  call *job = data;
  napi_value value, message;
  if (status == napi_ok && job->ok && napi_get_reference_value(env, job->result, &value) == napi_ok) {
    napi_resolve_deferred(env, job->deferred, value);
  } else if (napi_create_string_utf8(env, "out of memory", NAPI_AUTO_LENGTH, &message) == napi_ok &&
             napi_create_error(env, NULL, message, &value) == napi_ok) {
    napi_reject_deferred(env, job->deferred, value);
  }
  free_call(env, job);
}

// Makes the array that a decode will fill. JavaScript cannot reach it before the promise resolves.
static const char *prepare_bytes(napi_env env, call *job) {
  size_t length = job->tokens * job->owner->network->token_bytes;
  napi_value buffer, array;
  bool ok = napi_create_arraybuffer(env, length, &job->output, &buffer) == napi_ok &&
            napi_create_typedarray(env, napi_uint8_array, length, buffer, 0, &array) == napi_ok &&
            napi_create_reference(env, array, 1, &job->result) == napi_ok;
  return ok ? NULL : "out of memory";
}

// Points each token at its row in the caller's arrays, which are kept alive by a list of the addon's own.
static const char *prepare_targets(napi_env env, call *job, napi_value arrays, napi_value step) {
  static const char *const UNFIT = "outputs must be a list of typed arrays, with one row for each token";
  uint32_t count;
  napi_value kept, array;
  if (napi_get_value_double(env, step, &job->int8_step) != napi_ok || !(job->int8_step > 0)) {
    return "the int8 step must be a positive number";
  }
  if (napi_get_array_length(env, arrays, &count) != napi_ok) return UNFIT;
  tk_target *targets = job->output = malloc(job->tokens * sizeof(tk_target) + 1);
  if (!targets || napi_create_array(env, &kept) != napi_ok) return "out of memory";
  // A getter could detach an earlier array, so no pointer is taken until every element has been read.
  for (uint32_t i = 0; i < count; i++) {
    bool typed;
    if (napi_get_element(env, arrays, i, &array) != napi_ok || napi_is_typedarray(env, array, &typed) != napi_ok ||
        !typed || napi_set_element(env, kept, i, array) != napi_ok) {
      return UNFIT;
    }
  }

  size_t token = 0;
  for (uint32_t i = 0; i < count; i++) {
    napi_typedarray_type type;
    size_t length;
    void *data;
    if (napi_get_element(env, kept, i, &array) != napi_ok ||
        napi_get_typedarray_info(env, array, &type, &length, &data, NULL, NULL) != napi_ok ||
        length % TK_DIM != 0 || length / TK_DIM > job->tokens - token ||
        (type != napi_float32_array && type != napi_uint16_array && type != napi_int8_array)) {
      return UNFIT;
    }
    tk_dtype dtype = type == napi_float32_array ? TK_FLOAT32 : type == napi_uint16_array ? TK_FLOAT16 : TK_INT8;
    size_t value_size = dtype == TK_FLOAT32 ? 4 : dtype == TK_FLOAT16 ? 2 : 1;
    for (size_t at = 0; at < length; at += TK_DIM) targets[token++] = (tk_target){(char *)data + at * value_size, dtype};
  }
  if (token != job->tokens) return UNFIT;
  return napi_create_reference(env, kept, 1, &job->result) == napi_ok ? NULL : "out of memory";
}

static napi_value start(napi_env env, napi_callback_info info, bool decoding) {
  napi_value arguments[4], name, promise;
  size_t given = 4, length;
  void *input;
  if (napi_get_cb_info(env, info, &given, arguments, NULL, NULL) != napi_ok) return NULL;
  handle *owner = get_handle(env, arguments[0]);
  if (!owner) return fail(env, "the first argument must be a network");
  if (owner->released) return fail(env, "the network has been released");
  if (!get_array(env, arguments[1], decoding ? napi_float32_array : napi_uint8_array, &input, &length)) {
    return fail(env, decoding ? "embeddings must be a Float32Array" : "bytes must be a Uint8Array");
  }
  size_t width = decoding ? TK_DIM : owner->network->token_bytes;
  if (length % width != 0) return fail(env, "the input must be whole tokens");
  if (length / width > MAX_CALL_TOKENS) return fail(env, "a call takes at most 1048576 tokens");

  size_t size = decoding ? length * sizeof(float) : length;
  call *job = malloc(sizeof *job);
  if (!job) return fail(env, "out of memory");
  *job = (call){.owner = owner, .decoding = decoding, .tokens = length / width, .input = malloc(size + 1)};
  owner->calls++;
  if (job->input && size > 0) memcpy(job->input, input, size);
  const char *error = !job->input ? "out of memory"
                      : decoding  ? prepare_bytes(env, job)
                                  : prepare_targets(env, job, arguments[2], arguments[3]);
  if (!error && napi_create_promise(env, &job->deferred, &promise) == napi_ok) {
    if (job->tokens <= MAX_INLINE_TOKENS && owner->calls == 1) {
      execute(env, job);
      complete(env, napi_ok, job);
      return promise;
    }
    if (napi_create_string_utf8(env, "tokun", NAPI_AUTO_LENGTH, &name) == napi_ok &&
        napi_create_async_work(env, NULL, name, execute, complete, job, &job->work) == napi_ok &&
        napi_queue_async_work(env, job->work) == napi_ok) {
      return promise;
    }
  }
  free_call(env, job);
  return fail(env, error ? error : "out of memory");
}

static napi_value encode(napi_env env, napi_callback_info info) { return start(env, info, false); }
static napi_value decode(napi_env env, napi_callback_info info) { return start(env, info, true); }

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "kernels", .method = list_kernels}, {.utf8name = "create", .method = create},
      {.utf8name = "release", .method = release},      {.utf8name = "encode", .method = encode},
      {.utf8name = "decode", .method = decode},
  };
  size_t count = sizeof functions / sizeof *functions;
  return napi_define_properties(env, exports, count, functions) == napi_ok ? exports : NULL;
}
