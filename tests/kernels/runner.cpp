// Runs the CPU kernels without Python, for sanitizers and for other architectures.
//
// `runner` lists the usable variants. `runner VARIANT` reads cases from standard input and writes
// each one's planes, level totals and duty sums to standard output.
#include <cstdio>
#include <cstdlib>

#include "frame.h"
#include "variants.h"

using namespace dmd;

template <class T>
std::vector<T> read_list() {
  i64 count = 0;
  if (std::fread(&count, sizeof count, 1, stdin) != 1) std::exit(0);
  std::vector<T> items(count);
  if (count && std::fread(items.data(), sizeof(T), count, stdin) != items.size()) std::exit(1);
  return items;
}

int main(int argument_count, char** arguments) {
  if (argument_count == 1) {
    for (const RowKernels& rows : usable_variants()) std::puts(rows.name);
    return 0;
  }
  while (true) {
    Tables tables;
    for (auto name = read_list<char>(); !name.empty(); name = read_list<char>())
      tables[std::string(name.begin(), name.end())] = read_list<i64>();
    const Plan plan(variant_named(arguments[1]), tables);

    // Each plane has an allocation of exactly its own size, so any stray access is caught.
    std::vector<u8> memory[3];
    Picture picture = {};
    for (int plane = 0; plane < plan.format.plane_count(); ++plane) {
      memory[plane] = read_list<u8>();
      picture.planes[plane] = {memory[plane].data() + tables.at("top_offsets")[plane],
                               tables.at("strides")[plane]};
    }
    std::vector<TimedPicture> batch;
    for (int index = 0; index < 2; ++index) {
      picture.dither_phase = int(tables.at("phases")[index]);
      batch.push_back({picture, u32(tables.at("duty_weights")[index])});
    }

    std::vector<u8> planes(plan.frame_bytes());
    std::vector<u64> sums(std::size_t(plan.colors) * plan.rows() * whole_blocks(plan.columns()));
    const auto totals = render(plan, batch[0].picture, planes.data(), 2);
    accumulate(plan, batch, sums.data(), 2);
    std::fwrite(planes.data(), 1, planes.size(), stdout);
    std::fwrite(totals.data(), sizeof(u64), plan.colors, stdout);
    std::fwrite(sums.data(), sizeof(u64), sums.size(), stdout);
  }
}
