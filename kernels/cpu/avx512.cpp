#include "avx512.h"

namespace dmd {

void use_avx512(RowKernels& rows) { VectorRows<Avx512>::install(rows, "avx512"); }

}  // namespace dmd
