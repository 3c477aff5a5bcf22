#include "avx512.h"

#include "plain_rows.h"

namespace dmd {

void use_avx512(RowKernels& rows) {
  VectorRows<Avx512>::install(rows, "avx512");
  install_plain_rows(rows);
}

}  // namespace dmd
