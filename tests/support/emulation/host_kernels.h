// The shipped CUDA kernels, built for the host and listed by name. device.py writes kernels.inc.
#pragma once

#include <map>
#include <string>
#include <tuple>

#include "cuda_on_host.h"

// A letter for its kind, as NumPy has them, and its size.
using Parameter = std::pair<char, std::size_t>;

struct HostKernel {
  std::vector<Parameter> parameters;
  std::function<std::function<void()>(void** arguments)> bind;

  // False for a grid or a block that CUDA or the kernel would refuse.
  bool launch(unsigned columns, unsigned rows, unsigned layers, unsigned threads,
              void** arguments) const;
};

inline std::map<std::string, HostKernel> host_kernels;

template <class T>
constexpr char kKindOf = std::is_pointer_v<T>          ? 'p'
                         : std::is_class_v<T>          ? 'V'
                         : std::is_floating_point_v<T> ? 'f'
                         : std::is_unsigned_v<T>       ? 'u'
                                                       : 'i';

template <class T>
T unpack(const void* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof value);
  return value;
}

template <class... Types>
bool enroll(const char* name, void (*kernel)(Types...)) {
  const auto bind = [=](void** arguments) {
    const std::tuple<Types...> values{unpack<Types>(*arguments++)...};
    return [=] { std::apply(kernel, values); };
  };
  host_kernels[name] = {{{kKindOf<Types>, sizeof(Types)}...}, bind};
  return true;
}

#include "kernels.inc"

inline bool HostKernel::launch(unsigned columns, unsigned rows, unsigned layers, unsigned threads,
                               void** arguments) const {
  if (!columns || !rows || !layers || rows > 65535 || layers > 65535 || threads != dmd::kThreads)
    return false;
  const auto kernel = bind(arguments);
  static unsigned blocks_run = 0;
  for (blockIdx.z = 0; blockIdx.z < layers; ++blockIdx.z)
    for (blockIdx.y = 0; blockIdx.y < rows; ++blockIdx.y)
      for (blockIdx.x = 0; blockIdx.x < columns; ++blockIdx.x)
        emulation::block.run(kernel, threads, blocks_run++ % 2);
  return true;
}
