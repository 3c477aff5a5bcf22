cmake_minimum_required(VERSION 3.18...3.31)
project(dmdplanes_runner LANGUAGES CXX)

add_subdirectory(../../kernels kernels)
add_executable(runner runner.cpp)
target_compile_features(runner PRIVATE cxx_std_17)
target_link_libraries(runner PRIVATE dmdplanes_cpu)
