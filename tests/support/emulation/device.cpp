// An emulated GPU: it owns device memory and runs kernels, as fake_cupy.py tells it through pipes.
//
// It is a process of its own so that it can run under ASan.
#include "host_kernels.h"

using Bytes = std::vector<char>;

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

// Each argument arrives as bytes, with a letter in front for its kind.
void launch() {
  const unsigned columns = number(), rows = number(), layers = number(), threads = number();
  std::vector<Bytes> arguments(number());
  const Bytes name = blob();
  const HostKernel& kernel = host_kernels.at({name.begin(), name.end()});
  std::vector<Parameter> given;
  std::vector<void*> values;
  for (Bytes& argument : arguments) {
    argument = blob();
    given.emplace_back(argument[0], argument.size() - 1);
    values.push_back(argument.data() + 1);
  }
  if (given != kernel.parameters) emulation::fail("wrong number or types of arguments");
  if (!kernel.launch(columns, rows, layers, threads, values.data()))
    emulation::fail("invalid launch configuration");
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
