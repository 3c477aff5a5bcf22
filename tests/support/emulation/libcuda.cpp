// A stand-in for NVIDIA's driver, with two GPUs whose memory is the host's. All work is done at
// once.
//
// It has the runtime's calls too, since the real runtime starts only on the real driver.
#include <dlfcn.h>
#include <elf.h>

#include <string_view>

#include "driver.h"
#include "host_kernels.h"

std::recursive_mutex driver_lock;

namespace {

constexpr int kGpus = 2, kPinned = -1, kVersion = 12090;

struct Memory {
  size_t size;
  int gpu;
};

struct Fault {
  long calls_left;
  int error;
};

// A stream, an event or a module, which works only on the GPU that made it.
struct Handle {
  int gpu;
  std::string image;
};

// Never destroyed, since libraries free their memory while the process exits.
auto& memories = *new std::map<const char*, Memory>;
auto& calls = *new std::map<std::string, long>;
auto& faults = *new std::map<std::string, Fault>;
char contexts[kGpus];
thread_local char* context_stack[8];
thread_local int context_depth;

char*& context() { return context_stack[context_depth]; }

// The runtime makes GPU 0's context current if there is none.
int gpu() {
  if (!context()) context() = contexts;
  return int(context() - contexts);
}

const Memory* memory_at(const void* address, size_t size = 1) {
  const char* start = static_cast<const char*>(address);
  auto found = memories.upper_bound(start);
  if (found == memories.begin()) return nullptr;
  --found;
  return start + size <= found->first + found->second.size ? &found->second : nullptr;
}

bool is_on_gpu(const void* address, size_t size) {
  const Memory* memory = memory_at(address, size);
  return memory && memory->gpu == gpu();
}

char* allocate(size_t size, int where) {
  char* address = static_cast<char*>(std::aligned_alloc(512, (size + 512) / 512 * 512));
  std::memset(address, 0xCD, size);
  memories[address] = {size, where};
  if (where != kPinned) ++calls["allocation on GPU " + std::to_string(where)];
  return address;
}

// The default streams are small numbers.
bool is_foreign(const Handle* handle) { return size_t(handle) > 2 && handle->gpu != gpu(); }

// `kind` is a cudaMemcpyKind: its bit 0 says to the GPU and bit 1 from it, and 4 says to look.
int copy_rows(char* to, size_t to_pitch, const char* from, size_t from_pitch, size_t width,
              size_t rows, int kind, const Handle* stream) {
  if (is_foreign(stream)) return kInvalidHandle;
  if (!width || !rows) return kSuccess;
  if (width > to_pitch || width > from_pitch) return kInvalidValue;
  if (kind & 1 && !is_on_gpu(to, (rows - 1) * to_pitch + width)) return kInvalidValue;
  if (kind & 2 && !is_on_gpu(from, (rows - 1) * from_pitch + width)) return kInvalidValue;
  for (size_t row = 0; row < rows; ++row)
    std::memmove(to + row * to_pitch, from + row * from_pitch, width);
  return kSuccess;
}

template <class T, class Value>
int give(T* out, Value value) {
  *out = value;
  return kSuccess;
}

}  // namespace

int enter(const char* name) {
  ++calls[name];
  for (const char* key : {name, "every call"})
    if (const auto fault = faults.find(key); fault != faults.end())
      if (fault->second.calls_left-- <= 0) return fault->second.error;
  return kSuccess;
}

bool has_context() { return context(); }
char* allocate_on_gpu(size_t size) { return allocate(size, gpu()); }

int free_memory(void* address) {
  if (!address) return kSuccess;
  const auto found = memories.find(static_cast<char*>(address));
  if (found == memories.end()) return kInvalidValue;
  std::memset(address, 0xDD, found->second.size);
  memories.erase(found);
  std::free(address);
  return kSuccess;
}

// clang-format off
// For driver.py.
extern "C" long emulated_calls(const char* name) { std::lock_guard locked(driver_lock); return calls[name]; }
extern "C" void emulated_fault(const char* name, long after, int error) { std::lock_guard locked(driver_lock); faults[name] = {after, error}; }
extern "C" void emulated_reset() { std::lock_guard locked(driver_lock); calls.clear(), faults.clear(); }

// The driver.
API cuInit(unsigned) { ENTER; return kSuccess; }
API cuGetExportTable(void**, void*) { return kNotSupported; }  // NVRTC then keeps no cache.
API cuDriverGetVersion(int* version) { return give(version, kVersion); }
API cuGetErrorName(int error, const char** name) { return give(name, error == 2 ? "CUDA_ERROR_OUT_OF_MEMORY" : "CUDA_ERROR_EMULATED"); }
API cuGetErrorString(int error, const char** text) { return give(text, error == 2 ? "out of memory" : "emulated error"); }
API cuDeviceGet(int* device, int index) { ENTER; return index < kGpus ? give(device, index) : kInvalidDevice; }
API cuCtxGetCurrent(char** current) { return give(current, context()); }
API cuCtxSetCurrent(char* current) { return give(&context(), current); }
API cuCtxGetDevice(int* device) { ENTER_CONTEXT; return give(device, gpu()); }
API cuCtxPushCurrent_v2(char* pushed) { return pushed ? give(&context_stack[++context_depth], pushed) : kInvalidContext; }
API cuCtxPopCurrent_v2(char** popped) { return context_depth ? give(popped, context_stack[context_depth--]) : kInvalidContext; }
API cuMemAlloc_v2(char** address, size_t size) { ENTER_CONTEXT; return give(address, allocate_on_gpu(size)); }
API cuMemFree_v2(void* address) { ENTER_CONTEXT; return free_memory(address); }
API cuStreamSynchronize(Handle*) { ENTER_CONTEXT; return kSuccess; }
API cuModuleUnload(Handle*) { return kSuccess; }

// The runtime.
extern "C" const char* cudaGetErrorName(int error) { return error == 2 ? "cudaErrorMemoryAllocation" : "cudaErrorEmulated"; }
extern "C" const char* cudaGetErrorString(int error) { return error == 2 ? "out of memory" : "emulated error"; }
API cudaGetLastError() { return kSuccess; }
API cudaDriverGetVersion(int* version) { return give(version, kVersion); }
API cudaRuntimeGetVersion(int* version) { return give(version, kVersion); }
API cudaGetDeviceCount(int* count) { ENTER; return give(count, kGpus); }
API cudaGetDevice(int* device) { return give(device, context() ? gpu() : 0); }
API cudaSetDevice(int device) { ENTER; return device < kGpus ? give(&context(), contexts + device) : kInvalidDevice; }
API cudaGetDeviceProperties(char* name, int device) { ENTER; std::sprintf(name, "Emulated GPU %d", device); return kSuccess; }
API cudaDeviceSynchronize() { ENTER; return kSuccess; }
API cudaMemGetInfo(size_t* free, size_t* total) { ENTER; return give(free, *total = 16ull << 30); }
API cudaMalloc(char** address, size_t size) { ENTER; return give(address, allocate_on_gpu(size)); }
API cudaHostAlloc(char** address, size_t size, unsigned) { ENTER; return give(address, allocate(size, kPinned)); }
API cudaFree(void* address) { std::lock_guard locked(driver_lock); return free_memory(address); }
API cudaFreeHost(void* address) { return cudaFree(address); }
API cudaStreamCreateWithFlags(Handle** stream, unsigned) { ENTER; return give(stream, new Handle{gpu()}); }
API cudaStreamCreateWithPriority(Handle** stream, unsigned flags, int) { return cudaStreamCreateWithFlags(stream, flags); }
API cudaStreamDestroy(Handle* stream) { delete stream; return kSuccess; }
API cudaStreamSynchronize(Handle*) { ENTER; return kSuccess; }
API cudaStreamIsCapturing(Handle*, int* status) { return give(status, 0); }
API cudaStreamWaitEvent(Handle*, Handle*, unsigned) { ENTER; return kSuccess; }
API cudaEventCreateWithFlags(Handle** event, unsigned) { ENTER; return give(event, new Handle{gpu()}); }
API cudaEventDestroy(Handle* event) { delete event; return kSuccess; }
API cudaEventRecord(Handle* event, Handle* stream) { ENTER; return is_foreign(event) || is_foreign(stream) ? kInvalidHandle : kSuccess; }
API cudaEventQuery(Handle*) { ENTER; return kSuccess; }
API cudaEventSynchronize(Handle*) { ENTER; return kSuccess; }
// clang-format on

API cuGetProcAddress_v2(const char* name, void** function, int, unsigned long long, int* found) {
  static void* const self = dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD);
  *function = dlsym(self, (name + std::string("_v2")).c_str());
  if (!*function) *function = dlsym(self, name);
  if (found) *found = !*function;
  return kSuccess;
}

// A T4, of compute capability 7.5.
API cudaDeviceGetAttribute(int* value, int attribute, int) {
  static const std::map<int, int> known = {{1, 1024}, {10, 32}, {14, 512}, {16, 40},
                                           {51, 32},  {75, 7},  {76, 5}};
  return give(value, known.count(attribute) ? known.at(attribute) : 0);
}

API cuDeviceGetAttribute(int* value, int attribute, int device) {
  return cudaDeviceGetAttribute(value, attribute, device);
}

struct PointerAttributes {
  int type, device;
  const void *on_device, *on_host;
};

API cudaPointerGetAttributes(PointerAttributes* attributes, const void* address) {
  ENTER;
  const Memory* memory = memory_at(address);
  if (!memory) return give(attributes, PointerAttributes{0, -2, nullptr, address});
  if (memory->gpu == kPinned) return give(attributes, PointerAttributes{1, 0, address, address});
  return give(attributes, PointerAttributes{2, memory->gpu, address, nullptr});
}

API cudaMemsetAsync(void* address, int value, size_t size, Handle* stream) {
  ENTER;
  if (is_foreign(stream)) return kInvalidHandle;
  if (!is_on_gpu(address, size)) return kInvalidValue;
  std::memset(address, value, size);
  return kSuccess;
}

API cudaMemcpyAsync(char* to, const char* from, size_t size, int kind, Handle* stream) {
  ENTER;
  return copy_rows(to, size, from, size, size, 1, kind, stream);
}

API cudaMemcpy(char* to, const char* from, size_t size, int kind) {
  ENTER;
  return copy_rows(to, size, from, size, size, 1, kind, nullptr);
}

API cudaMemcpy2DAsync(char* to, size_t to_pitch, const char* from, size_t from_pitch, size_t width,
                      size_t rows, int kind, Handle* stream) {
  ENTER;
  return copy_rows(to, to_pitch, from, from_pitch, width, rows, kind, stream);
}

// From NVDEC's surface to a frame. The product waits for the default stream only.
API cuMemcpy2DAsync_v2(const CUDA_MEMCPY2D* copy, Handle* stream) {
  ENTER_CONTEXT;
  if (stream) return kNotSupported;
  char* to = reinterpret_cast<char*>(copy->dstDevice) + copy->dstY * copy->dstPitch;
  const char* from = reinterpret_cast<char*>(copy->srcDevice) + copy->srcY * copy->srcPitch;
  return copy_rows(to + copy->dstXInBytes, copy->dstPitch, from + copy->srcXInBytes, copy->srcPitch,
                   copy->WidthInBytes, copy->Height, 3, stream);
}

// What NVRTC made is kept only to see that it has each kernel. The host's build is what runs.
API cuModuleLoadData(Handle** module, const Elf64_Ehdr* image) {
  ENTER_CONTEXT;
  if (std::memcmp(image, ELFMAG, SELFMAG) || image->e_machine != EM_CUDA) return kInvalidImage;
  return give(module, new Handle{gpu(), {reinterpret_cast<const char*>(image), image->e_shoff}});
}

API cuModuleGetFunction(Handle** function, Handle* module, const char* name) {
  ENTER_CONTEXT;
  const bool is_there =
      module->image.find(".text." + std::string(name) + '\0') != std::string::npos;
  return is_there ? give(function, new Handle{module->gpu, name}) : kNotFound;
}

API cuFuncGetAttribute(int* value, int attribute, Handle*) {
  return give(value, attribute == 0 ? dmd::kThreads : 0);
}

// CuPy's own kernels have no host build, so they are not supported.
API cuLaunchKernel(Handle* function, unsigned columns, unsigned rows, unsigned layers,
                   unsigned threads, unsigned threads_y, unsigned threads_z, unsigned,
                   Handle* stream, void** arguments, void**) {
  ENTER_CONTEXT;
  ++calls[function->image];
  if (is_foreign(function) || is_foreign(stream)) return kInvalidHandle;
  const auto kernel = host_kernels.find(function->image);
  if (kernel == host_kernels.end() || threads_y * threads_z != 1) return kNotSupported;
  return kernel->second.launch(columns, rows, layers, threads, arguments) ? kSuccess
                                                                          : kInvalidValue;
}
