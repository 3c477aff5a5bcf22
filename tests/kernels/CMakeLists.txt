cmake_minimum_required(VERSION 3.18...3.31)
project(dmdplanes_kernel_tests LANGUAGES CXX)

option(EMULATE_X86 "Build every x86 variant as plain C++, through SIMDe" OFF)

if(EMULATE_X86)
  file(GLOB sources ../../kernels/cpu/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/(binding|neon)[.]cpp$")
  add_library(dmdplanes_cpu STATIC ${sources})
  find_package(Threads REQUIRED)
  target_link_libraries(dmdplanes_cpu PUBLIC Threads::Threads)
  target_compile_features(dmdplanes_cpu PUBLIC cxx_std_17)
  target_include_directories(dmdplanes_cpu PUBLIC ../../kernels/cpu
                             PRIVATE ../support/emulation/simde)
  target_compile_options(dmdplanes_cpu PRIVATE
                         -Wno-psabi -DDMD_X86_64 "-D__builtin_cpu_supports(feature)=1")
else()
  add_subdirectory(../../kernels kernels)
  # Builds sooner. Files with instruction-set flags of their own stay apart.
  set_target_properties(dmdplanes_cpu PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()

foreach(program runner check_rows)
  add_executable(${program} ${program}.cpp)
  target_compile_features(${program} PRIVATE cxx_std_17)
  target_link_libraries(${program} PRIVATE dmdplanes_cpu)
endforeach()
