// Which instruction sets this processor runs.
#pragma once

#include <string>
#include <vector>

#include "rows.h"

namespace dmd {

// Slowest first.
const std::vector<RowKernels>& usable_variants();

const RowKernels& variant_named(const std::string& name);

}  // namespace dmd
