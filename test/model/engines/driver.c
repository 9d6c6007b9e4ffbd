// Runs the C core without Node, for sanitizers and emulators.
//
//   driver FOLDER GROUP...
//
// Reads the files parameters, bytes and noisy. For each instruction set, writes NAME.embeddings and
// NAME.decoded, having worked them out on two threads at once.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "network.h"

static const char *folder;
static const tk_network *network;
static uint8_t *bytes, *decoded;
static float *noisy, *embeddings;
static size_t tokens;

static FILE *open_file(const char *name, const char *suffix, const char *mode) {
  char path[4096];
  snprintf(path, sizeof path, "%s/%s%s", folder, name, suffix);
  FILE *file = fopen(path, mode);
  if (!file) abort();
  return file;
}

static void *read_file(const char *name, size_t *size) {
  FILE *file = open_file(name, "", "rb");
  fseek(file, 0, SEEK_END);
  *size = (size_t)ftell(file);
  rewind(file);
  void *data = malloc(*size);
  if (fread(data, 1, *size, file) != *size) abort();
  fclose(file);
  return data;
}

static void write_file(const char *suffix, const void *data, size_t size) {
  FILE *file = open_file(network->kernels->name, suffix, "wb");
  if (fwrite(data, 1, size, file) != size) abort();
  fclose(file);
}

static void *encode(void *unused) {
  if (!tk_encode(network, bytes, tokens, embeddings)) abort();
  return unused;
}

int main(int argc, char **argv) {
  folder = argv[1];
  int32_t groups[TK_MAX_BLOCKS];
  for (int i = 2; i < argc; i++) groups[i - 2] = atoi(argv[i]);
  size_t parameter_size, byte_size, float_size;
  float *parameters = read_file("parameters", &parameter_size);
  bytes = read_file("bytes", &byte_size);
  noisy = read_file("noisy", &float_size);
  tokens = float_size / sizeof(float) / TK_DIM;
  embeddings = malloc(float_size);
  decoded = malloc(byte_size);

  for (size_t i = 0; tk_supported_kernels(i); i++) {
    const char *error;
    tk_network *created = tk_network_create(groups, (size_t)argc - 2, parameters, parameter_size / sizeof(float),
                                            tk_supported_kernels(i), 3, &error);
    if (!(network = created)) return fputs(error, stderr), 1;
    pthread_t other;
    pthread_create(&other, NULL, encode, NULL);
    if (!tk_decode(network, noisy, tokens, decoded)) abort();
    pthread_join(other, NULL);
    write_file(".embeddings", embeddings, float_size);
    write_file(".decoded", decoded, byte_size);
    puts(network->kernels->name);
    tk_network_free(created);
  }
  free(parameters), free(bytes), free(noisy), free(embeddings), free(decoded);
}
