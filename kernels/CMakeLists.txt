cmake_minimum_required(VERSION 3.18...3.31)
project(dmdplanes_kernels LANGUAGES NONE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(FATAL_ERROR
    "dmdplanes needs a C++17 compiler, and none was found. Install g++ (Debian and Ubuntu: "
    "apt install g++), the Xcode command line tools (macOS: xcode-select --install), or the "
    "Visual Studio Build Tools with the C++ workload (Windows), then install again.")
endif()
enable_language(CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
find_package(Threads REQUIRED)

add_library(dmdplanes_cpu STATIC
  cpu/code_tables.cpp cpu/duty.cpp cpu/erle.cpp cpu/frame.cpp cpu/levels.cpp cpu/plan.cpp
  cpu/portable.cpp cpu/replay.cpp cpu/resample.cpp cpu/residuals.cpp cpu/solve_shift.cpp
  cpu/source.cpp cpu/stages.cpp cpu/unslice.cpp cpu/variants.cpp)
target_include_directories(dmdplanes_cpu PUBLIC cpu)
target_link_libraries(dmdplanes_cpu PUBLIC Threads::Threads)
if(NOT MSVC)
  target_compile_options(dmdplanes_cpu PRIVATE -Wall -Wextra -Wpedantic)
endif()

# Ask the compiler, since CMAKE_SYSTEM_PROCESSOR names the host in some cross builds.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main() {}" DMD_X86_64)
check_cxx_source_compiles("
  #if !defined(__aarch64__) && !defined(_M_ARM64)
  #error
  #endif
  int main() {}" DMD_AARCH64)

# Only these files get instruction-set flags, so the rest runs on any processor.
if(DMD_X86_64)
  target_compile_definitions(dmdplanes_cpu PRIVATE DMD_X86_64)
  target_sources(dmdplanes_cpu PRIVATE cpu/avx2.cpp cpu/avx512.cpp cpu/avx512vbmi.cpp)
  if(MSVC)
    set(avx2_flags /arch:AVX2)
    set(avx512_flags /arch:AVX512)
  else()
    set(avx2_flags -mavx2)
    set(avx512_flags -mavx512f -mavx512bw -mavx512dq -mavx512vl)
    set(vbmi_flags -mavx512vbmi -mgfni)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 warns about the undefined vectors inside its own AVX-512 headers.
    list(APPEND avx512_flags -Wno-uninitialized -Wno-maybe-uninitialized)
  endif()
  set_source_files_properties(cpu/avx2.cpp PROPERTIES COMPILE_OPTIONS "${avx2_flags}")
  set_source_files_properties(cpu/avx512.cpp PROPERTIES COMPILE_OPTIONS "${avx512_flags}")
  list(APPEND vbmi_flags ${avx512_flags})
  set_source_files_properties(cpu/avx512vbmi.cpp PROPERTIES COMPILE_OPTIONS "${vbmi_flags}")
elseif(DMD_AARCH64)
  target_compile_definitions(dmdplanes_cpu PRIVATE DMD_AARCH64)
  target_sources(dmdplanes_cpu PRIVATE cpu/neon.cpp)
endif()

if(SKBUILD)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(nanobind CONFIG REQUIRED)
  nanobind_add_module(_native NB_STATIC cpu/binding.cpp)
  target_link_libraries(_native PRIVATE dmdplanes_cpu)
  install(TARGETS _native LIBRARY DESTINATION dmdplanes)
  # NVRTC compiles these on the user's machine.
  install(DIRECTORY common cuda DESTINATION dmdplanes/kernels)
endif()
