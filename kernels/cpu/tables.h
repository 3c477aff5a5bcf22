// A plan as render/backends/cpu.py sends it: flat arrays, by name.
#pragma once

#include <cstring>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "../common/pixel_math.h"

namespace dmd {

// An array keeps its own type, and all other numbers are i64.
struct Table {
  std::size_t item_bytes;
  std::vector<u8> bytes;
};

using Tables = std::map<std::string, Table>;

inline void require_of_plan(bool holds, const std::string& what) {
  if (!holds) throw std::invalid_argument("bad plan: " + what);
}

// The plan, or one part of it.
class PlanPart {
 public:
  explicit PlanPart(const Tables& tables, std::string prefix = "")
      : tables_(tables), prefix_(std::move(prefix)) {}

  // As stored, or converted to the type `As`.
  template <class T, class As = T>
  std::vector<As> list(const std::string& name) const {
    const Table& table = tables_.at(prefix_ + name);
    require_of_plan(table.item_bytes == sizeof(T), "the type of " + prefix_ + name);
    std::vector<T> items(table.bytes.size() / sizeof(T));
    if (!items.empty()) std::memcpy(items.data(), table.bytes.data(), items.size() * sizeof(T));
    return {items.begin(), items.end()};
  }

  int number(const std::string& name) const { return int(list<i64>(name).at(0)); }
  std::string text(const std::string& name) const {
    const std::vector<char> letters = list<char>(name);
    return {letters.begin(), letters.end()};
  }

  bool has(const std::string& name) const { return number(name) != 0; }
  PlanPart part(const std::string& name) const { return PlanPart(tables_, prefix_ + name + "."); }
  std::vector<PlanPart> parts(const std::string& name) const {
    std::vector<PlanPart> group;
    for (int index = 0; index < number(name); ++index)
      group.push_back(part(name + "." + std::to_string(index)));
    return group;
  }

 private:
  const Tables& tables_;
  const std::string prefix_;
};

}  // namespace dmd
