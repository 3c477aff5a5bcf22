// Which instruction sets this processor runs.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "rows.h"

namespace dmd {

// Slowest first.
const std::vector<RowKernels>& usable_variants();

const RowKernels& variant_named(const std::string& name);

// For each kernel by name, the variant whose code `rows` really points to.
std::map<std::string, std::string> kernel_origins(const RowKernels& rows);

}  // namespace dmd
