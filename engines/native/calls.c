// An encode or a decode, from its arguments to its result.
#include "binding.h"

#include <string.h>

static const size_t MAX_CALL_TOKENS = (size_t)1 << 20; // 1 GiB of embeddings
// So few take less time than handing them to another thread and back.
static size_t max_inline_tokens(const tk_task *task) {
  if (!task->network->fold) return 4;
  return task->decoding ? 32 : 256;
}

typedef struct {
  tk_handle *owner;
  tk_task task; // its input is a copy, since JavaScript may change or detach the original meanwhile
  tk_job posted;
  napi_ref result; // keeps alive what the task writes to
  napi_deferred deferred;
  napi_threadsafe_function messenger;
} call;

static void free_call(napi_env env, call *job) {
  if (job->result) napi_delete_reference(env, job->result);
  job->owner->calls--;
  tk_free_if_unused(job->owner);
  free((void *)job->task.input);
  if (!job->task.decoding) free(job->task.output);
  free(job);
}

static void settle(napi_env env, call *job) {
  napi_value value, message;
  const char *error = tk_task_error(&job->task);
  if (!error && napi_get_reference_value(env, job->result, &value) == napi_ok) {
    napi_resolve_deferred(env, job->deferred, value);
  } else if (napi_create_string_utf8(env, error ? error : "out of memory", NAPI_AUTO_LENGTH, &message) ==
                 napi_ok &&
             napi_create_error(env, NULL, message, &value) == napi_ok) {
    napi_reject_deferred(env, job->deferred, value);
  }
}

static void work_on_task(void *task) { tk_task_work(task); }

const char *tk_run_now(tk_handle *owner, tk_task *task) {
  tk_task_plan(task, owner->threads);
  if (owner->threads == 1 || task->tokens <= max_inline_tokens(task)) tk_task_work(task);
  else tk_pool_run(owner->pool, &(tk_job){.work = work_on_task, .data = task, .threads = owner->threads - 1});
  return tk_task_error(task);
}

// These two run on the pool's threads.
static void work(void *data) { tk_task_work(&((call *)data)->task); }
static void report(void *data) {
  napi_call_threadsafe_function(((call *)data)->messenger, data, napi_tsfn_nonblocking);
}

static void on_report(napi_env env, napi_value function, void *context, void *data) {
  if (!env) return; // the JavaScript thread is ending
  call *job = data;
  job->owner->unsettled--;
  settle(env, job);
  napi_release_threadsafe_function(job->messenger, napi_tsfn_release);
}

// After on_report or, if the JavaScript thread is ending, perhaps while the job still runs.
static void on_close(napi_env env, void *data, void *hint) {
  call *job = data;
  tk_pool_wait(job->owner->pool, &job->posted);
  free_call(env, job);
}

// Makes the array that a decode will fill. JavaScript cannot reach it before the promise resolves.
static const char *prepare_bytes(napi_env env, call *job) {
  size_t length = job->task.tokens * job->owner->network->token_bytes;
  napi_value buffer, array;
  bool ok = napi_create_arraybuffer(env, length, &job->task.output, &buffer) == napi_ok &&
            napi_create_typedarray(env, napi_uint8_array, length, buffer, 0, &array) == napi_ok &&
            napi_create_reference(env, array, 1, &job->result) == napi_ok;
  return ok ? NULL : "out of memory";
}

static const char *prepare_targets(napi_env env, call *job, napi_value arrays, napi_value step) {
  napi_value kept;
  const char *error = tk_set_targets(env, &job->task, arrays, step, &kept);
  if (error) return error;
  return napi_create_reference(env, kept, 1, &job->result) == napi_ok ? NULL : "out of memory";
}

// Runs a prepared call, which is freed when it ends. False if it could not start.
static bool launch(napi_env env, call *job) {
  tk_handle *owner = job->owner;
  size_t tiles = tk_task_plan(&job->task, owner->threads);
  if (tiles == 0 || (job->task.tokens <= max_inline_tokens(&job->task) && owner->unsettled == 0)) {
    work(job);
    settle(env, job);
    free_call(env, job);
    return true;
  }
  // Not libuv's pool: its threads would only wait on these, and hold up file I/O meanwhile.
  napi_value name;
  if (napi_create_string_utf8(env, "tokun", NAPI_AUTO_LENGTH, &name) != napi_ok ||
      napi_create_threadsafe_function(env, NULL, NULL, name, 0, 1, job, on_close, NULL, on_report,
                                      &job->messenger) != napi_ok) {
    return false;
  }
  owner->unsettled++;
  job->posted = (tk_job){.work = work, .done = report, .data = job, .threads = tiles};
  tk_pool_post(owner->pool, &job->posted);
  return true;
}

static call *refuse(napi_env env, const char *message) {
  fail(env, message);
  return NULL;
}

// A call that is ready to run, or else NULL with an exception pending.
static call *prepare(napi_env env, napi_callback_info info, bool decoding) {
  napi_value arguments[4];
  size_t given = 4, length;
  void *input;
  if (napi_get_cb_info(env, info, &given, arguments, NULL, NULL) != napi_ok) return NULL;
  tk_handle *owner = tk_get_live_handle(env, arguments[0]);
  if (!owner) return NULL;
  if (!get_array(env, arguments[1], decoding ? napi_float32_array : napi_uint8_array, &input, &length)) {
    return refuse(env, decoding ? "embeddings must be a Float32Array" : "bytes must be a Uint8Array");
  }
  size_t width = decoding ? TK_DIM : owner->network->token_bytes;
  if (length % width != 0) return refuse(env, "the input must be whole tokens");
  if (length / width > MAX_CALL_TOKENS) return refuse(env, "a call takes at most 1048576 tokens");

  size_t size = decoding ? length * sizeof(float) : length;
  call *job = malloc(sizeof *job);
  if (!job) return refuse(env, "out of memory");
  void *copy = malloc(size + 1);
  if (copy && size > 0) memcpy(copy, input, size);
  *job = (call){.owner = owner, .task = {owner->network, decoding, length / width, .input = copy}};
  owner->calls++;
  const char *error = "out of memory";
  if (copy)
    error = decoding ? prepare_bytes(env, job) : prepare_targets(env, job, arguments[2], arguments[3]);
  if (!error) return job;
  free_call(env, job);
  return refuse(env, error);
}

static napi_value start(napi_env env, call *job) {
  if (!job) return NULL;
  napi_value promise;
  if (napi_create_promise(env, &job->deferred, &promise) == napi_ok && launch(env, job)) return promise;
  free_call(env, job);
  return fail(env, "out of memory");
}

static napi_value finish(napi_env env, call *job) {
  if (!job) return NULL;
  napi_value result = NULL;
  const char *error = tk_run_now(job->owner, &job->task);
  if (!error && napi_get_reference_value(env, job->result, &result) != napi_ok) error = "out of memory";
  free_call(env, job);
  return error ? fail(env, error) : result;
}

napi_value tk_encode(napi_env env, napi_callback_info info) { return start(env, prepare(env, info, false)); }
napi_value tk_decode(napi_env env, napi_callback_info info) { return start(env, prepare(env, info, true)); }
napi_value tk_encode_sync(napi_env env, napi_callback_info info) {
  return finish(env, prepare(env, info, false));
}
napi_value tk_decode_sync(napi_env env, napi_callback_info info) {
  return finish(env, prepare(env, info, true));
}
