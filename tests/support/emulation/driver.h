// What the stand-ins for libcuda and libnvcuvid share.
#pragma once

#include <ffnvcodec/dynlink_cuda.h>

#include <mutex>

// The driver and the runtime number these alike.
enum Status {
  kSuccess = 0,
  kInvalidValue = 1,
  kNoDevice = 100,
  kInvalidDevice = 101,
  kInvalidImage = 200,
  kInvalidContext = 201,
  kInvalidHandle = 400,
  kNotFound = 500,
  kNotSupported = 801,
};

extern std::recursive_mutex driver_lock;

// Counts a call, and returns the error that a test has planted for it, if any.
int enter(const char* name);
bool has_context();
// On the current context's GPU, and not counted as a call.
char* allocate_on_gpu(size_t size);
int free_memory(void* address);

#define API extern "C" int
#define ENTER                                \
  const std::lock_guard locked(driver_lock); \
  if (const int planted = enter(__func__)) return planted
#define ENTER_CONTEXT \
  ENTER;              \
  if (!has_context()) return kInvalidContext
