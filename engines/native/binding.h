// What the files of the addon share: addon.c makes and frees networks, calls.c and embed.c run them, and
// targets.c finds where embeddings go.
#ifndef TOKUN_BINDING_H
#define TOKUN_BINDING_H

#define NAPI_VERSION 8
#include <node_api.h>

#include "network.h"
#include "pool.h"

enum { TK_MAX_LIST = 1 << 26 }; // items in a list that a call takes

// Used on the JavaScript thread only. The network outlives `release` until its calls are freed.
typedef struct {
  tk_network *network;
  tk_pool *pool;
  size_t threads;
  size_t calls, unsettled;
  bool released, collected;
} tk_handle;

// NULL if `value` is not one.
tk_handle *tk_get_handle(napi_env env, napi_value value);
void tk_free_if_unused(tk_handle *handle);

// The network that a call names. NULL, with an exception pending, if there is none or it has been released.
tk_handle *tk_get_live_handle(napi_env env, napi_value value);

// Makes a task's `output` point each token at its row in `arrays`, and sets its int8 step. Gives NULL, or
// what is wrong. `kept`, if not NULL, gets a list of the addon's own that holds the arrays.
const char *tk_set_targets(napi_env env, tk_task *task, napi_value arrays, napi_value step, napi_value *kept);

// Does a task in the calling thread, with help from the pool if it is large. Gives NULL, or what went wrong.
const char *tk_run_now(tk_handle *owner, tk_task *task);

napi_value tk_encode(napi_env env, napi_callback_info info);
napi_value tk_decode(napi_env env, napi_callback_info info);
napi_value tk_encode_sync(napi_env env, napi_callback_info info);
napi_value tk_decode_sync(napi_env env, napi_callback_info info);
napi_value tk_embed_sync(napi_env env, napi_callback_info info);

static inline napi_value fail(napi_env env, const char *message) {
  napi_throw_error(env, NULL, message); // does nothing if an exception is already pending
  return NULL;
}

static inline bool get_array(napi_env env, napi_value value, napi_typedarray_type wanted, void **data,
                             size_t *length) {
  napi_typedarray_type type;
  return napi_get_typedarray_info(env, value, &type, length, data, NULL, NULL) == napi_ok && type == wanted;
}

#endif
