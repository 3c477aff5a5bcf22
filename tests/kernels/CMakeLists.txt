cmake_minimum_required(VERSION 3.18...3.31)
project(dmdplanes_runner LANGUAGES CXX)

add_subdirectory(../../kernels kernels)
# Builds sooner. Files with instruction-set flags of their own stay apart.
set_target_properties(dmdplanes_cpu PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
add_executable(runner runner.cpp)
target_compile_features(runner PRIVATE cxx_std_17)
target_link_libraries(runner PRIVATE dmdplanes_cpu)
