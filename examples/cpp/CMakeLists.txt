# cmake -S . -B build && cmake --build build && build/detect-users
cmake_minimum_required(VERSION 3.22)
project(detect-users LANGUAGES CXX)

find_package(massiveura 1.0 REQUIRED)

add_executable(detect-users detect_users.cc)
target_link_libraries(detect-users PRIVATE massiveura::core)
