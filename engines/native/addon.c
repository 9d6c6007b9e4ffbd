// The Node-API binding. It checks every argument: addon.ts gives the signatures.
#include "binding.h"

#include <string.h>

static const napi_type_tag HANDLE_TAG = {0x746f6b756e2d6e65, 0x74776f726b2d7631};

tk_handle *tk_get_handle(napi_env env, napi_value value) {
  napi_valuetype type;
  bool tagged;
  void *data;
  if (napi_typeof(env, value, &type) != napi_ok || type != napi_external) return NULL;
  if (napi_check_object_type_tag(env, value, &HANDLE_TAG, &tagged) != napi_ok || !tagged) return NULL;
  return napi_get_value_external(env, value, &data) == napi_ok ? data : NULL;
}

tk_handle *tk_get_live_handle(napi_env env, napi_value value) {
  tk_handle *owner = tk_get_handle(env, value);
  if (owner && !owner->released) return owner;
  fail(env, owner ? "the network has been released" : "the first argument must be a network");
  return NULL;
}

void tk_free_if_unused(tk_handle *owner) {
  if (!owner->released || owner->calls > 0) return;
  tk_pool_free(owner->pool);
  tk_network_free(owner->network);
  owner->pool = NULL;
  owner->network = NULL;
  if (owner->collected) free(owner);
}

static void collect(napi_env env, void *data, void *hint) {
  tk_handle *owner = data;
  owner->released = owner->collected = true;
  tk_free_if_unused(owner);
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
  if (napi_get_value_int64(env, arguments[3], &threads) != napi_ok || threads < 1 || threads > 1024) {
    return fail(env, "threads must be a number from 1 to 1024");
  }

  const char *error;
  tk_network *network = tk_network_create(groups, blocks, parameters, count, kernels, &error);
  if (!network) return fail(env, error);
  tk_handle *owner = calloc(1, sizeof *owner);
  tk_pool *pool = tk_pool_create((size_t)threads);
  if (!owner || !pool || napi_create_external(env, owner, collect, NULL, &external) != napi_ok) {
    tk_pool_free(pool);
    tk_network_free(network);
    free(owner);
    return fail(env, "out of memory or threads");
  }
  *owner = (tk_handle){.network = network, .pool = pool, .threads = (size_t)threads};
  return napi_type_tag_object(env, external, &HANDLE_TAG) == napi_ok ? external : fail(env, "out of memory");
}

static napi_value release(napi_env env, napi_callback_info info) {
  napi_value argument;
  size_t given = 1;
  if (napi_get_cb_info(env, info, &given, &argument, NULL, NULL) != napi_ok) return NULL;
  tk_handle *owner = tk_get_handle(env, argument);
  if (!owner) return fail(env, "the first argument must be a network");
  owner->released = true;
  tk_free_if_unused(owner);
  return NULL;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "kernels", .method = list_kernels},
      {.utf8name = "create", .method = create},
      {.utf8name = "release", .method = release},
      {.utf8name = "encode", .method = tk_encode},
      {.utf8name = "decode", .method = tk_decode},
      {.utf8name = "encodeSync", .method = tk_encode_sync},
      {.utf8name = "decodeSync", .method = tk_decode_sync},
      {.utf8name = "embedSync", .method = tk_embed_sync},
  };
  size_t count = sizeof functions / sizeof *functions;
  return napi_define_properties(env, exports, count, functions) == napi_ok ? exports : NULL;
}
