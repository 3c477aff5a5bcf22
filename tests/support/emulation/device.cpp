// An emulated GPU: it owns device memory and runs kernels, as fake_cupy.py tells it through pipes.
//
// It is a process of its own so that it can run under ASan. kernels.inc, which the tests write,
// holds the shipped kernel sources and lists their names.
#include <cstring>
#include <map>
#include <string>
#include <tuple>

#include "cuda_on_host.h"

using Bytes = std::vector<char>;
using Launcher = std::function<std::function<void()>(const std::vector<Bytes>&)>;
std::map<std::string, Launcher> launchers;

// Arguments arrive as bytes, as in cuLaunchKernel, with a letter in front for their kind.
template <class T>
T unpack(const Bytes& bytes) {
  const char kind = std::is_pointer_v<T>          ? 'p'
                    : std::is_class_v<T>          ? 'V'
                    : std::is_floating_point_v<T> ? 'f'
                    : std::is_unsigned_v<T>       ? 'u'
                                                  : 'i';
  if (bytes.size() != 1 + sizeof(T) || bytes[0] != kind) emulation::fail("wrong argument type");
  T value;
  std::memcpy(&value, bytes.data() + 1, sizeof value);
  return value;
}

template <class... Parameters>
bool enroll(const char* name, void (*kernel)(Parameters...)) {
  launchers[name] = [=](const std::vector<Bytes>& arguments) {
    if (arguments.size() != sizeof...(Parameters)) emulation::fail("wrong number of arguments");
    std::size_t next = 0;
    const std::tuple<Parameters...> values{unpack<Parameters>(arguments[next++])...};
    return [=] { std::apply(kernel, values); };
  };
  return true;
}

#include "kernels.inc"

void receive(void* to, std::size_t size) {
  if (size && std::fread(to, 1, size, stdin) != size) std::_Exit(0);
}

std::size_t number() {
  std::size_t value;
  receive(&value, sizeof value);
  return value;
}

Bytes blob() {
  Bytes bytes(number());
  receive(bytes.data(), bytes.size());
  return bytes;
}

void launch() {
  const unsigned columns = number(), layers = number(), threads = number();
  if (!columns || !layers || layers > 65535 || threads != dmd::kThreads)
    emulation::fail("invalid launch configuration");
  std::vector<Bytes> arguments(number());
  const Bytes name = blob();
  for (Bytes& argument : arguments) argument = blob();
  const auto kernel = launchers.at({name.begin(), name.end()})(arguments);
  static unsigned blocks_run = 0;
  for (blockIdx.y = 0; blockIdx.y < layers; ++blockIdx.y)
    for (blockIdx.x = 0; blockIdx.x < columns; ++blockIdx.x)
      emulation::block.run(kernel, threads, blocks_run++ % 2);
}

enum Command { kAllocate, kFree, kWrite, kRead, kCopy, kFill, kLaunch };

int main() {
  while (true) {
    const std::size_t command = number();
    if (command == kLaunch) {
      launch();
      continue;
    }
    const std::size_t size = number();
    char* address = reinterpret_cast<char*>(number());
    if (command == kAllocate) {
      if (posix_memalign(reinterpret_cast<void**>(&address), 256, size)) emulation::fail("memory");
      std::memset(address, 0xCD, size);
      std::fwrite(&address, sizeof address, 1, stdout);
    }
    if (command == kFree) std::free(address);
    if (command == kWrite) receive(address, size);
    if (command == kRead) std::fwrite(address, 1, size, stdout);
    if (command == kCopy) std::memcpy(address, reinterpret_cast<char*>(number()), size);
    if (command == kFill) std::memset(address, int(number()), size);
    std::fflush(stdout);
  }
}
